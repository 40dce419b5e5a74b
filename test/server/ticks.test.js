import test from 'ava';
import { launch } from '../support/programs.js';

/** How many of the tick objects that `statement` makes are left after a full collection, in a process of its own. */
async function survivorsOf(statement) {
  const program = `
    import { createHook } from 'node:async_hooks';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { keepTicksFast } from '${new URL('../../dist/server/ticks.js', import.meta.url)}';

    const ticks = [];
    const hook = createHook({
      init: (id, type, trigger, resource) => type === 'TickObject' && ticks.push(new WeakRef(resource)),
    }).enable();
    ${statement};
    hook.disable();
    await sleep(0);
    gc();
    console.log(JSON.stringify({ made: ticks.length, left: ticks.filter((tick) => tick.deref()).length }));
  `;
  const { stdout } = await launch(process.execPath, ['--expose-gc', '--input-type=module', '-e', program])
    .exited;
  return JSON.parse(stdout);
}

test('one tick object outlives a full garbage collection, which none does by itself', async (t) => {
  t.deepEqual(await survivorsOf('process.nextTick(() => {})'), { made: 1, left: 0 });
  t.deepEqual(await survivorsOf('keepTicksFast()'), { made: 1, left: 1 });
});
