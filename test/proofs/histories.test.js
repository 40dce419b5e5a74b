// Promise 6, tried on the real client and service in simulated browsers.
// `npm run test:histories -- 10000` plays more, and `-- 1 399` only the history with the seed 399.
import test from 'ava';
import { clientOf, isInHistory, RELEASES } from '../support/releases.js';
import { bundleClient, loaderOf } from './histories/clients.js';
import { invent, shrink } from './histories/history.js';
import { LIMITS, play } from './histories/play.js';
import { startService } from './histories/service.js';

const [COUNT = 400, FIRST_SEED = 1] = process.argv.slice(2).map(Number);
const isLimit = (fault) => Object.values(LIMITS).includes(fault);

/** Returns the function that plays a history with this client. Without git history there are no old tabs. */
async function stageFor(t, client) {
  const service = await startService(t);
  const old = isInHistory(RELEASES[0]) && loaderOf(clientOf(RELEASES[0]));
  const clients = { current: loaderOf(client), old };
  return (history) => {
    t.timeout(300_000);
    return play({ ...history, hasOldTabs: history.hasOldTabs && !!old }, service, clients);
  };
}

async function shortStory(run, seed, fault) {
  const short = await shrink(invent(seed), async (history) => (await run(history)).fault === fault);
  const { story } = await run(short);
  const untilFault = story.slice(0, story.findIndex((line) => line.includes('FAULT')) + 1);
  return [`Seed ${seed}: ${fault}`, JSON.stringify({ ...short, steps: short.steps.length }), ...untilFault];
}

test.serial(`in ${COUNT} histories, nothing goes wrong that a client could prevent`, async (t) => {
  const run = await stageFor(t, await bundleClient());
  const seedsByFault = new Map();
  for (let seed = FIRST_SEED; seed < FIRST_SEED + COUNT; seed++) {
    const { fault } = await run(invent(seed));
    if (fault) seedsByFault.set(fault, [...(seedsByFault.get(fault) ?? []), seed]);
  }
  for (const [fault, seeds] of seedsByFault) {
    const story = isLimit(fault) && process.argv.length <= 2 ? [] : await shortStory(run, seeds[0], fault);
    t.log([`${seeds.length} × ${fault}`, ...story].join('\n'));
  }
  t.deepEqual(
    [...seedsByFault].filter(([fault]) => !isLimit(fault)),
    [],
  );
});

/** What is broken, the fault that this must lead to, the file, and pairs of sound and broken text. */
const PLANTED = [
  [
    'a retry key is made only when it is sent',
    'signed out',
    'session.js',
    ', retry_key: retryKeyFrom() }',
    ' }',
    'entry.access_token ?? entry.session_id ?? undefined',
    '',
  ],
  [
    'a refusal is never reported',
    'a thief who stays',
    'refresh.js',
    '!refused || refused === superseded',
    'true',
  ],
  ['any failed refresh signs out', 'signed out', 'refresh.js', "error.code !== 'invalid_grant'", 'false'],
  ['no room is kept in the entry', 'a lost logout', 'entry.js', 'ROOM = 1024', 'ROOM = 0'],
  [
    "a proxy's 401 counts as a logout",
    'a lost logout',
    'logouts.js',
    'answer?.status === 204',
    '[204, 401].includes(answer?.status)',
  ],
  ['a logout is not stored', 'a lost logout', 'logouts.js', '!slot.write(value)', 'true'],
  ['a write risks grace', 'served as a guest', 'exchange.js', "standing === 'good' ||", 'true ||'],
  [
    'Token-Ignored is not heeded',
    'a missed revocation',
    'exchange.js',
    "!!reply.headers.get('Token-Ignored')",
    'false',
  ],
];

for (const [what, expected, file, ...changes] of process.argv.length > 2 ? [] : PLANTED) {
  test.serial(`the simulation fails if ${what}`, async (t) => {
    const broken = await bundleClient((name, text) => {
      for (let index = 0; name === file && index < changes.length; index += 2) {
        t.is(text.split(changes[index]).length, 2, `${file} has "${changes[index]}" once`);
        text = text.replace(changes[index], changes[index + 1]);
      }
      return text;
    });
    const run = await stageFor(t, broken);
    for (let seed = 1; seed <= 2000; seed++)
      if ((await run(invent(seed))).fault === expected) return t.log(`Seed ${seed}`);
    t.fail('No history found it.');
  });
}

test.serial('a failure shrinks to a short story', async (t) => {
  const run = await stageFor(
    t,
    await bundleClient((_, text) => text.replace("error.code !== 'invalid_grant'", 'false')),
  );
  let seed = 1;
  while ((await run(invent(seed))).fault !== 'signed out') seed++;
  const story = await shortStory(run, seed, 'signed out');
  t.true(story.length < 15, story.join('\n'));
  t.regex(story.at(-1), /FAULT: signed out/);
});
