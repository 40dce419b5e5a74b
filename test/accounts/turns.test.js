import { setImmediate as nextTurn } from 'node:timers/promises';
import { hashSync } from '@node-rs/argon2';
import test from 'ava';
import { z } from 'zod';
import { createPasswords } from '../../dist/accounts/passwords.js';
import { createTurns } from '../../dist/accounts/throttle/turns.js';
import { Outage, RetokenError } from '../../dist/base/errors.js';
import { askHook } from '../../dist/sessions/profile/ask-hook.js';
import { times } from '../support/http.js';
import { gate } from '../support/waiting.js';

const HOOK = { name: 'hook', limit: 1, result: z.string(), isRefusal: () => false, apology: 'Sorry.' };
const LOGINS = {
  works: () => nextTurn(),
  refused: () => Promise.reject(new RetokenError('rate_limited', 'No.')),
  busy: () => Promise.reject(new RetokenError('unavailable', 'A queue is full.')),
  hangs: () => askHook({ error() {} }, HOOK, () => new Promise(() => {})),
  throws: () => askHook({ error() {} }, HOOK, () => Promise.reject(new Error('Broken.'))),
};

/** Queues the logins together, and gives those that were tried. */
async function tried(line, kinds) {
  const turn = createTurns()[line];
  const started = [];
  await Promise.allSettled(kinds.map((kind) => turn('name', () => (started.push(kind), LOGINS[kind]()))));
  return started;
}

test('a hook that hangs for a user is not waited out by each of their logins', async (t) => {
  t.is((await tried('ofPair', Array(20).fill('hangs'))).length, 1);
});

test('a hook that hangs or throws for some logins does not fail those behind them', async (t) => {
  for (const [line, kinds] of [
    ['ofAddress', ['hangs', 'hangs', 'hangs', ...Array(50).fill('works')]],
    ['ofPair', ['throws', 'throws', 'refused', 'works']],
  ])
    t.deepEqual(await tried(line, kinds), kinds);
});

test('a full queue further on is no outage, and does not fail the logins behind it', async (t) => {
  t.deepEqual(await tried('ofPair', ['busy', 'works']), ['busy', 'works']);
});

test('a queue takes 500 logins at a time, and another name has its own', async (t) => {
  const turn = createTurns().ofPair;
  const outcomes = await times(502, (n) =>
    turn(n < 501 ? 'one' : 'other', LOGINS.works).catch(({ code }) => code),
  );
  t.deepEqual(outcomes.slice(499), [undefined, 'rate_limited', undefined]);
  t.is(await turn('one', async () => 'free again'), 'free again');
});

test('an outage fails those who waited behind it, and not one who comes later', async (t) => {
  const turn = createTurns().ofAddress;
  const { wait, open } = gate();
  const slow = times(3, () => turn('address', wait));
  const outage = () => Promise.reject(new Outage('Away.'));
  const early = await Promise.allSettled([turn('address', outage), turn('address', LOGINS.works)]);
  t.deepEqual(
    early.map(({ reason }) => reason.message),
    ['Away.', 'Away.'],
  );
  t.is(await turn('address', async () => 'back'), 'back');
  open();
  await slow;
});

test('a login that comes later still waits for the one that is under way', async (t) => {
  const turn = createTurns().ofPair;
  const { wait, open } = gate();
  const [first, second] = [turn('address', LOGINS.works), turn('address', wait)];
  await first;
  const third = turn('address', async () => 'ran');
  t.is(await Promise.race([third, nextTurn('waited')]), 'waited');
  open();
  await Promise.all([second, third]);
});

test('passwords wait for the hasher in a bounded queue', async (t) => {
  const cheap = hashSync('right', { memoryCost: 8, timeCost: 1 });
  const passwords = createPasswords();
  const outcomes = await times(510, () =>
    passwords.verify('right', cheap, { limit: 120_000 }).catch(({ code }) => code),
  );
  t.deepEqual([outcomes[499], outcomes[509]], [true, 'unavailable']);
});
