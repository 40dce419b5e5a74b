// The queue behind logins and the database's connections, in simulated time.
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { Outage, RetokenError } from '../../dist/base/errors.js';
import { createQueue } from '../../dist/base/queue.js';
import { createTimeline } from '../support/simulation.js';

/** `ask(duration, wait)` notes what became of one job, and when, in `outcomes`. */
function simulated(terms) {
  const time = createTimeline(nextTurn);
  const queue = createQueue({
    atOnce: 1,
    limit: 1000,
    refusal: (why) => new RetokenError('unavailable', why),
    timing: { monotonic: () => time.now, setTimer: (delay, _isAwaited, fire) => time.after(delay, fire) },
    ...terms,
  });
  const outcomes = [];
  async function ask(duration, wait, failure) {
    const outcome = {};
    outcomes.push(outcome);
    const work = () =>
      new Promise((resolve, reject) => time.after(duration, failure ? () => reject(failure) : resolve));
    outcome.end = await queue(work, wait).then(
      () => 'done',
      ({ message }) => message,
    );
    return Object.assign(outcome, { at: time.now });
  }
  const askMany = (count, ...args) => Array.from({ length: count }, () => ask(...args));
  const ended = (end) => outcomes.filter((outcome) => outcome.end === end);
  return { time, ask, askMany, outcomes, ended };
}

for (const atOnce of [1, 3]) {
  test(`a crowd that ${atOnce} at a time cannot serve hears so once the pace is known, and the rest are served`, async (t) => {
    const { time, askMany, ended } = simulated({ atOnce });
    askMany(400, 20);
    await time.runFor(2000);
    t.true(ended('done').length >= 50 * atOnce - 1, `${ended('done').length} were served`);
    t.is(ended('done').length + ended('late').length, 400);
    t.true(ended('late').filter(({ at }) => at > 100).length <= atOnce);
  });
}

test('one who comes to a line that is too long is refused without a wait', async (t) => {
  const { time, ask, askMany } = simulated();
  askMany(50, 20);
  await time.runFor(200);
  const [impatient, patient] = [ask(20, { limit: 500 }), ask(20)];
  await time.runFor(2000);
  t.deepEqual([await impatient, (await patient).end], [{ end: 'late', at: 200 }, 'done']);
});

test('neither a slow start nor an outage makes the queue refuse those whom it can serve', async (t) => {
  const { time, askMany, ended } = simulated();
  askMany(2, 100);
  askMany(6, 100, {}, new Outage('Away.'));
  askMany(100, 1);
  await time.runFor(2000);
  t.is(ended('done').length, 102);
});

test('connections that are all slow to open do not set the pace', async (t) => {
  const { time, askMany, ended } = simulated({ atOnce: 10 });
  askMany(10, 300);
  askMany(200, 10);
  await time.runFor(2000);
  t.is(ended('done').length, 210);
});

test('with leeway, work that speeds up is not refused for its slow start', async (t) => {
  const { time, askMany, ended } = simulated({ leeway: 3 });
  askMany(10, 20);
  askMany(100, 5);
  await time.runFor(2000);
  t.is(ended('done').length, 110);
});

test('the pace of an earlier rush is forgotten', async (t) => {
  const { time, askMany, ended } = simulated();
  askMany(10, 100);
  await time.runFor(2000);
  askMany(100, 1);
  await time.runFor(2000);
  t.is(ended('done').length, 110);
});

test('behind work that hangs, the wait ends at its limit', async (t) => {
  const { time, askMany, outcomes } = simulated();
  askMany(3, 60_000);
  await time.runFor(5000);
  t.deepEqual(outcomes, [{}, { end: 'late', at: 1000 }, { end: 'late', at: 1000 }]);
});

test('callers who have gone make room in a full queue', async (t) => {
  const { time, ask, askMany } = simulated({ room: 2 });
  let isGone = false;
  askMany(3, 20, { isGone: () => isGone });
  t.is((await ask(20)).end, 'full');
  isGone = true;
  const newcomer = ask(20);
  await time.runFor(100);
  t.deepEqual(await newcomer, { end: 'done', at: 40 });
});

test('clients that give up sooner than the limit, and come again, still get in at the full rate', async (t) => {
  const { time, ask } = simulated({ limit: 4000 });
  let served = 0;
  async function client() {
    const until = time.now + 500;
    const retry = time.after(500, client);
    const { end } = await ask(20, { isGone: () => time.now >= until });
    if (end === 'done' && time.now < until) (retry(), served++);
  }
  for (let n = 0; n < 200; n++) time.after(n * 2.5, client);
  await time.runFor(3000);
  t.true(served > 0.85 * (3000 / 20), `${served} were served`);
});
