import test from 'ava';
import { gathering } from '../../dist/base/batches.js';
import { times } from '../support/http.js';
import { gate } from '../support/waiting.js';

function doubler(before = () => undefined, mayBeOfOne = () => false) {
  const batches = [];
  const double = gathering(async (items) => {
    batches.push(items);
    await before(items);
    return items.map((item) => item * 2);
  }, mayBeOfOne);
  return { batches, double };
}

const outcomes = async (calls) =>
  (await Promise.allSettled(calls)).map(({ value, reason }) => value ?? reason.message);

test('calls that come together share a batch of at most 256, and each gets its own result', async (t) => {
  const { batches, double } = doubler();
  t.deepEqual(await times(600, double), await times(600, (n) => n * 2));
  t.deepEqual(
    batches.map(({ length }) => length),
    [256, 256, 88],
  );
});

test('a call never joins a batch that has begun, and does not wait for one that is stuck', async (t) => {
  const stuck = gate();
  const { batches, double } = doubler(([first]) => first === 1 && stuck.wait());
  const held = double(1);
  await stuck.reached;
  t.deepEqual(await Promise.all([double(2), double(3)]), [4, 6]);
  stuck.open();
  t.is(await held, 2);
  t.deepEqual(batches, [[1], [2, 3]]);
});

test('an item that fails its batch fails alone, and an outage is not tried again for each', async (t) => {
  const { batches, double } = doubler(
    (items) => {
      if (items.includes(2)) throw new Error('bad item');
      if (items.includes(5)) throw new Error('outage');
    },
    ({ message }) => message === 'bad item',
  );
  t.deepEqual(await outcomes([1, 2, 3].map(double)), [2, 'bad item', 6]);
  batches.length = 0;
  t.deepEqual(await outcomes([4, 5].map(double)), ['outage', 'outage']);
  t.deepEqual(batches, [[4, 5]]);
});
