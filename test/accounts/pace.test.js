// The pace of one account, on a clock that moves only when the pace sleeps.
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { createPace } from '../../dist/accounts/throttle/pace.js';
import { times, timesInTurn } from '../support/http.js';
import { gate } from '../support/waiting.js';

/** `login(name)` resolves to the time at which its password was checked, or to the code and time of its refusal. */
function paced({ guesses = 0, turnsElsewhere = () => 0 } = {}) {
  const counts = new Map([['demo', guesses]]);
  let now = 0;
  const pace = createPace({
    free: 3,
    guessesAt: async (account) => counts.get(account) ?? 0,
    takeTurn: async () => 1 + turnsElsewhere(now),
    sleep: (time) => nextTurn().then(() => void (now += time)),
  });

  function login({ account = 'demo', isRight = false, isKnown = () => false, isGone, during } = {}) {
    async function check() {
      const at = now;
      await during?.();
      if (!isRight) counts.set(account, (counts.get(account) ?? 0) + 1);
      return at;
    }
    return pace(account, check, async () => isKnown(), isGone).catch(({ code, retryAfter }) => ({
      code,
      retryAfter,
      now,
    }));
  }
  return { login };
}

const isChecked = (outcome) => typeof outcome === 'number';

test('a caller who has gone takes no turn from one who waits', async (t) => {
  const { login } = paced({ guesses: 3 });
  const [waiting, gone] = await Promise.all([login(), login({ isGone: () => true })]);
  t.deepEqual([waiting, isChecked(gone)], [250, false]);
});

test('past the free guesses, the gap grows by a quarter of a second, up to two', async (t) => {
  const { login } = paced();
  const moments = await timesInTurn(13, () => login());
  t.deepEqual(
    moments.map((at, n) => at - (moments[n - 1] ?? 0)),
    [0, 0, 0, 250, 500, 750, 1000, 1250, 1500, 1750, 2000, 2000, 2000],
  );
});

test('guesses that come at once get no more than those that come in turn', async (t) => {
  const { login } = paced();
  const outcomes = await times(200, () => login({ during: nextTurn }));
  t.deepEqual(
    outcomes.filter(isChecked).sort((a, b) => a - b),
    [0, 0, 0, 250, 750, 1500, 2500, 3750, 5250, 7000, 9000],
  );
  for (const outcome of outcomes.filter((outcome) => !isChecked(outcome)))
    t.deepEqual(outcome, { code: 'rate_limited', retryAfter: 2, now: 9000 });
});

test('the newest takes the next turn, and whoever has waited eight seconds is refused', async (t) => {
  const { login } = paced({ guesses: 50 });
  t.deepEqual(await times(5, () => login()), [
    { code: 'rate_limited', retryAfter: 2, now: 8000 },
    8000,
    6000,
    4000,
    2000,
  ]);
});

test('right passwords are checked side by side, and never paced', async (t) => {
  const { login } = paced({ guesses: 1 });
  let [running, most] = [0, 0];
  const during = async () => ((most = Math.max(most, ++running)), await nextTurn(), running--);
  t.deepEqual(await times(50, () => login({ isRight: true, during })), Array(50).fill(0));
  t.is(most, 2);
});

test('checks that are under way count against a guess that comes later', async (t) => {
  const { login } = paced();
  const { wait, open, reached } = gate(2);
  const slow = times(2, () => login({ during: wait }));
  await reached;
  await login({ isRight: true });
  await nextTurn();
  const later = times(2, () => login());
  await nextTurn();
  open();
  t.deepEqual(
    [await slow, (await later).sort()],
    [
      [0, 0],
      [0, 250],
    ],
  );
});

test('a known caller and another account do not wait, and nobody is looked up without need', async (t) => {
  const { login } = paced({ guesses: 3 });
  const isKnown = () => t.fail('There was a turn free.');
  const outcomes = await Promise.all([
    login(),
    login({ isKnown: () => true }),
    login({ account: 'other', isKnown }),
  ]);
  t.deepEqual(outcomes, [250, 0, 0]);
});

test('a known caller does not wait for guesses that are under way either', async (t) => {
  const { login } = paced();
  const { wait, open, reached } = gate(3);
  const slow = times(3, () => login({ during: wait }));
  await reached;
  t.is(await Promise.race([login({ isKnown: () => true }), nextTurn('waited')]), 0);
  open();
  await slow;
});

test('turns that other processes take are lost to this one', async (t) => {
  t.is(await paced({ guesses: 50, turnsElsewhere: (now) => (now < 4000 ? 1 : 0) }).login(), 4000);
  // With a gap of half a second, three turns fit into one second.
  t.is(await paced({ guesses: 4, turnsElsewhere: (now) => (now < 1000 ? 3 : 2) }).login(), 1000);
});

test('at most 500 wait, and the oldest gives way', async (t) => {
  const { login } = paced({ guesses: 50 });
  const outcomes = await times(502, () => login());
  t.deepEqual(
    outcomes.slice(0, 3).map(({ now }) => now),
    [0, 0, 8000],
  );
});

test('a guess that comes after others have been checked joins the same line', async (t) => {
  const { login } = paced({ guesses: 50 });
  const [older, newer] = [login(), login()];
  await newer;
  await nextTurn();
  const moments = await Promise.all([older, login(), login()]);
  t.deepEqual(moments.sort(), [4000, 6000, 8000]);
});
