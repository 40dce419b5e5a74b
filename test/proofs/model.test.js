import fc from 'fast-check';
import { startApp } from '../support/app.js';
import { onlyWithAll, rounds } from '../support/quick.js';
import { testEachStore } from '../support/stores.js';
import { createDriver } from './model-driver.js';

// For a longer search: MODEL_SEED=7 MODEL_RUNS=500 npm test -- test/proofs/model.test.js
// MODEL_SHRINK=1 cuts a failing history down, which replays it hundreds of times.
const seed = Number(process.env.MODEL_SEED ?? 1);
const runs = Number(process.env.MODEL_RUNS ?? rounds({ quick: 4, all: 20 }));

const SECOND = 1000;
const MINUTE = 60 * SECOND;

/** Close together, so that a short history meets them all. */
const LIFETIMES = {
  accessTtl: 10 * MINUTE,
  renewWithin: 4 * MINUTE,
  grace: 8 * MINUTE,
  clockSkew: 5 * SECOND,
  slideLimit: 15 * MINUTE,
  reuseWindow: 30 * SECOND,
  idleTtl: 25 * MINUTE,
  sessionTtl: 40 * MINUTE,
  shortSessionTtl: 18 * MINUTE,
};

const OUTCOMES = [
  ...['login', 'login beyond the limit', 'locked out'],
  ...[
    'fresh',
    'renewed',
    'recalled',
    'the same renewal again',
    'nothing to gain',
    'superseded',
    'slid too long',
  ],
  ...['grace', 'grace, not renewable', 'past grace', 'new role', 'new role, not renewable'],
  ...['new claims', 'reauthentication', 'reauthentication refused', 'from before a reauthentication'],
  ...['token revoked', 'session ended', 'session ran out'],
  ...[
    'refresh',
    'repeat',
    'retry',
    'repeat, overtaken',
    'late copy',
    'theft',
    'refresh too late',
    'refresh after the end',
  ],
  ...['invalidate token', 'invalidate session', 'invalidate all', 'invalidate all, refused'],
  ...['revoke user', 'revoke all'],
];

const weighted = (...choices) =>
  fc.oneof(...choices.map(([weight, value]) => ({ weight, arbitrary: fc.constant(value) })));

/** A step waits until just before, at or just after its `edge` if that lies ahead, and otherwise for `wait`. */
const step = (weight, action, { edges = [], ages = [0, 0, 0, 1, 1, 2, 3], ...fields } = {}) => ({
  weight,
  arbitrary: fc.record(
    {
      action: fc.constant(action),
      on: fc.nat(1),
      who: weighted([3, 0], [1, 1]),
      which: weighted([6, 0], [2, 1], [1, 2], [1, 3]),
      pastEnd: weighted([4, false], [1, true]),
      age: fc.constantFrom(...ages),
      edge: fc.constantFrom(undefined, ...edges),
      offset: fc.constantFrom(0, -1, 1),
      wait: weighted([8, 1], [4, SECOND], [2, 20 * SECOND], [1, 3 * MINUTE]),
      ...fields,
    },
    { noNullPrototype: true },
  ),
});

const key = fc.constantFrom(undefined, 'key-1', 'key-1', 'key-2');
const steps = fc.oneof(
  step(20, 'request'),
  step(30, 'request', { edges: ['window', 'window', 'expiry', 'skew', 'slide', 'retirement'] }),
  step(6, 'request', { edges: ['grace', 'grace', 'end'] }),
  step(18, 'refresh', { ages: [0], key }),
  step(3, 'refresh', { ages: [0], edges: ['slide', 'end', 'end'], key }),
  step(8, 'refresh', { ages: [1, 1, 2], edges: ['reuse', 'reuse'], key }),
  step(6, 'retry', { ages: [1, 1, 1, 2], edges: ['reuse', 'window'] }),
  step(4, 'login', { remember: fc.constantFrom(undefined, true, false) }),
  step(3, 'issue', {
    sessionTtl: fc.constantFrom(5 * MINUTE, 14 * MINUTE, 40 * MINUTE),
    idleTtl: fc.constantFrom(5 * MINUTE, 16 * MINUTE, 25 * MINUTE),
  }),
  step(4, 'reauthenticate', { edges: ['skew'] }),
  step(4, 'changeClaims'),
  step(7, 'invalidate', { edges: ['skew'], scope: fc.constantFrom('token', 'token', 'session', 'all') }),
  step(4, 'changeRole'),
  step(1, 'revokeUser'),
  step(1, 'revokeEveryone'),
  step(1, 'lock'),
  step(5, 'unlock'),
  step(4, 'sweep'),
  step(2, 'restart'),
);
const histories = fc.array(fc.noBias(steps), { maxLength: 120, size: 'max' });

/** Runs random histories, and gives the kinds of outcome that they reached. */
async function compare(t, store, lifetimes, numRuns) {
  const durations = Object.entries(lifetimes).map(([name, length]) => [name, `${length}ms`]);
  const options = { maxSessions: 2, loginLimit: 'off' };
  const first = await startApp(t, { ...store, ...Object.fromEntries(durations), ...options });
  const apps = [first, await first.another()];
  const reached = new Set();
  const note = (kind) => reached.add(kind);
  let run = 0;

  async function agrees(history) {
    run++;
    const driver = await createDriver(apps, { ...lifetimes, ...options }, [`a-${run}`, `b-${run}`], note);
    for (const each of history) await driver.take(each);
    await driver.audit();
  }

  await fc.assert(fc.asyncProperty(fc.noBias(histories), agrees), {
    seed,
    numRuns,
    endOnFailure: !process.env.MODEL_SHRINK,
    includeErrorInReport: true,
  });
  return reached;
}

testEachStore('two instances answer random histories as the model does', async (t, store) => {
  const reached = await compare(t, store, LIFETIMES, runs);
  const missed = OUTCOMES.filter((kind) => !reached.has(kind));
  const allowed = rounds({ quick: OUTCOMES.length / 2, all: 0 });
  t.true(missed.length <= allowed, `No history reached: ${missed.join('; ')}`);
});

onlyWithAll(testEachStore)('they also do with RETIRE_AFTER', async (t, store) => {
  const reached = await compare(t, store, { ...LIFETIMES, retireAfter: 20 * SECOND }, Math.ceil(runs / 3));
  t.true(reached.has('token retired'));
});
