import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { z } from 'zod';
import { createTurns } from '../../dist/accounts/turns.js';
import { RetokenError } from '../../dist/base/errors.js';
import { askHook } from '../../dist/sessions/ask-hook.js';
import { times } from '../support/http.js';

const HOOK = { name: 'hook', limit: 1, result: z.string(), isRefusal: () => false, apology: 'Sorry.' };
const LOGINS = {
  works: () => nextTurn(),
  refused: () => Promise.reject(new RetokenError('rate_limited', 'No.')),
  hangs: () => askHook({ error() {} }, HOOK, () => new Promise(() => {})),
  throws: () => askHook({ error() {} }, HOOK, () => Promise.reject(new Error('Broken.'))),
};

/** Queues the logins together, and gives those that were tried. */
async function tried(atOnce, kinds) {
  const turn = createTurns(atOnce);
  const started = [];
  await Promise.allSettled(kinds.map((kind) => turn('address', () => (started.push(kind), LOGINS[kind]()))));
  return started;
}

test('a hook that hangs in every turn is not waited out by each login behind it', async (t) => {
  t.is((await tried(1, Array(20).fill('hangs'))).length, 1);
  t.is((await tried(4, Array(20).fill('hangs'))).length, 7);
});

test('a hook that hangs or throws for some logins does not fail those behind them', async (t) => {
  for (const [atOnce, kinds] of [
    [4, ['hangs', 'hangs', 'hangs', ...Array(50).fill('works')]],
    [1, ['throws', 'throws', 'refused', 'works']],
  ])
    t.deepEqual(await tried(atOnce, kinds), kinds);
});

test('a queue takes 500 logins at a time, and another name has its own', async (t) => {
  const turn = createTurns(1);
  const outcomes = await times(502, (n) =>
    turn(n < 501 ? 'one' : 'other', LOGINS.works).catch(({ code }) => code),
  );
  t.deepEqual(outcomes.slice(499), [undefined, 'rate_limited', undefined]);
  t.is(await turn('one', async () => 'free again'), 'free again');
});
