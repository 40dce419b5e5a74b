// Promise 6, tried on the real client and service in simulated browsers.
// `npm run test:histories -- 10000` plays more, and `-- 1 399` only the histories with the seed 399.
import test from 'ava';
import { onlyWithAll, rounds } from '../support/quick.js';
import { clientOf, isInHistory, RELEASES } from '../support/releases.js';
import { bundleClient, loaderOf } from './histories/clients.js';
import { invent, shrink, withKey } from './histories/history.js';
import { LIMITS, play } from './histories/play.js';
import { startService } from './histories/service.js';

const [COUNT = rounds({ quick: 20, all: 400 }), FIRST_SEED = 1] = process.argv.slice(2).map(Number);
const IS_SEARCH = process.argv.length > 2;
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

const BROWSERS = {
  'with no key': invent,
  'with a bound session': (seed) => withKey(invent(seed), seed, 'from the start'),
  'with a session that its first refresh binds': (seed) => withKey(invent(seed), seed, 'later'),
};

const shorten = (run, history, fault) =>
  shrink(history, async (shorter) => (await run(shorter)).fault === fault);

async function shortStory(run, history, fault) {
  const short = await shorten(run, history, fault);
  const { story } = await run(short);
  const untilFault = story.slice(0, story.findIndex((line) => line.includes('FAULT')) + 1);
  return [JSON.stringify({ ...short, steps: short.steps.length }), ...untilFault];
}

for (const [browser, historyOf] of Object.entries(BROWSERS)) {
  test.serial(
    `in ${COUNT} histories ${browser}, nothing goes wrong that a client could prevent`,
    async (t) => {
      const run = await stageFor(t, await bundleClient());
      const seedsByFault = new Map();
      for (let seed = FIRST_SEED; seed < FIRST_SEED + COUNT; seed++) {
        const { fault } = await run(historyOf(seed));
        if (fault) seedsByFault.set(fault, [...(seedsByFault.get(fault) ?? []), seed]);
      }
      for (const [fault, seeds] of seedsByFault) {
        const story = isLimit(fault) && !IS_SEARCH ? [] : await shortStory(run, historyOf(seeds[0]), fault);
        t.log([`${seeds.length} × ${fault}. Seeds: ${seeds.slice(0, 5).join(', ')}`, ...story].join('\n'));
      }
      t.deepEqual(
        [...seedsByFault].filter(([fault]) => !isLimit(fault)),
        [],
      );
    },
  );
}

test.serial('a read is not repeated with a token that can no longer be renewed', async (t) => {
  const run = await stageFor(t, await bundleClient());
  const step = (wait, act, more) => ({ wait, act, tab: 0, length: 1000, ...more });
  const steps = [
    step(0, 'write', { tab: 2 }),
    step(1269, 'freeze', { length: 2_262_516 }),
    step(766_409, 'trap', { fate: 'cut the reply short', path: '/auth/refresh', variant: true }),
    step(0, 'open', { variant: true }),
    step(0, 'clock', { length: 1_314_575, variant: true }),
    step(0, 'burst'),
  ];
  const setup = { storage: 'local', routes: 'optional', hasLocks: true, oneWay: 20, storageLag: 16 };
  t.is((await run({ ...setup, steps })).fault, undefined);
});

/** Each has the seed of a history in which it matters, and when its session is bound. */
const RARE_WITH_KEY = {
  "a read whose second proof is sent twice is not left as a guest's": [1694, 'from the start'],
  'a key that a page has read is waited for, though a login had to do without it': [3640, 'from the start'],
  'a key is waited for after a kill that came right behind its first use': [1755, 'later'],
};

for (const [title, [seed, binding]] of IS_SEARCH ? [] : Object.entries(RARE_WITH_KEY)) {
  test.serial(title, async (t) => {
    const run = await stageFor(t, await bundleClient());
    t.is((await run(withKey(invent(seed), seed, binding))).fault, undefined);
  });
}

/** `changes` are pairs of sound and broken text. `from` spares a long search for a rare history. */
const PLANTED = [
  {
    what: 'a retry key is made only when it is sent',
    fault: 'signed out',
    file: 'session.ts',
    changes: [
      [', retry_key: retryKeyFrom() }', ' }'],
      ['entry.access_token ?? entry.session_id ?? undefined', ''],
    ],
  },
  {
    what: 'a refusal is never reported',
    fault: 'a thief who stays',
    file: 'refresh.ts',
    changes: [['!refused || refused === superseded', 'true']],
  },
  {
    what: 'any failed refresh signs out',
    fault: 'signed out',
    file: 'refresh.ts',
    changes: [["(error as RetokenError).code !== 'invalid_grant'", 'false']],
  },
  {
    what: 'no room is kept in the entry',
    fault: 'a lost logout',
    file: 'limits.ts',
    changes: [['ROOM = 1024', 'ROOM = 0']],
    from: 740,
  },
  {
    what: "a proxy's 401 counts as a logout",
    fault: 'a lost logout',
    file: 'logouts.ts',
    changes: [['answer?.status === 204', '[204, 401].includes(answer?.status)']],
    from: 550,
  },
  {
    what: 'a logout is not stored',
    fault: 'a lost logout',
    file: 'logouts.ts',
    changes: [['!slot.write(value)', 'true']],
  },
  {
    what: 'a logout is only in localStorage',
    fault: 'a lost logout',
    file: 'logouts.ts',
    changes: [["void note('open', session_id);", '']],
  },
  {
    what: 'each page load rotates the cookie',
    fault: 'signed out',
    file: 'refresh.ts',
    changes: [['keep_cookie: true', 'keep_cookie: false']],
  },
  {
    what: 'a challenge is never answered',
    fault: 'signed out',
    file: 'refresh.ts',
    changes: [
      ['keep_cookie: true', 'keep_cookie: false'],
      ['!refused || refused === superseded', 'true'],
    ],
    browser: 'with a bound session',
    from: 131,
  },
  {
    what: 'a write is repeated whatever was wrong with its proof',
    fault: 'a write done twice',
    file: 'exchange.ts',
    changes: [['(isProofNew || ', '(true || ']],
    browser: 'with a bound session',
  },
  {
    what: "a token's age is not heeded",
    fault: 'served as a guest',
    file: 'exchange.ts',
    changes: [["standing === 'good' ||", 'true ||']],
  },
  {
    what: 'Token-Ignored is not heeded',
    fault: 'a missed revocation',
    file: 'exchange.ts',
    changes: [["headers.get('Token-Ignored')", 'null']],
  },
];

for (const { what, fault, file, changes, from = 1, browser = 'with no key' } of IS_SEARCH ? [] : PLANTED) {
  onlyWithAll(test.serial)(`the simulation fails if ${what}, and tells a short story`, async (t) => {
    const broken = await bundleClient((name, text) => {
      for (const [sound, unsound] of name === file ? changes : []) {
        t.is(text.split(sound).length, 2, `${file} has "${sound}" once`);
        text = text.replace(sound, unsound);
      }
      return text;
    });
    const run = await stageFor(t, broken);
    for (let seed = from; seed < from + 2000; seed++) {
      if ((await run(BROWSERS[browser](seed))).fault !== fault) continue;
      const short = await shorten(run, BROWSERS[browser](seed), fault);
      t.log(`Seed ${seed}, ${short.steps.length} steps`);
      return t.true(short.steps.length <= 10);
    }
    t.fail('No history found it.');
  });
}
