import { executionAsyncResource } from 'node:async_hooks';

const held = new Set<object>();

/**
 * Node makes an object for each `process.nextTick()`, several times a request. If none is alive when V8 tidies an
 * idle heap, their hidden class is dropped, and every later one is built by a slow path for the life of the process.
 * Holding on to one prevents that. It affects the whole process, so the library leaves it to the app.
 */
export function keepTicksFast(): void {
  process.nextTick(() => held.add(executionAsyncResource()));
}
