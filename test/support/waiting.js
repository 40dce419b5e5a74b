import { setTimeout as sleep } from 'node:timers/promises';

/** Asks until `condition` gives something truthy, and returns that. The limit is only there to end a broken run. */
export async function eventually(what, condition, limit = 30_000) {
  const deadline = performance.now() + limit;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`Gave up waiting until ${what}.`);
    await sleep(25);
  }
}

/** Holds back whoever calls `wait()` until `open()`. `reached` resolves once `callers` of them have come. */
export function gate(callers = 1) {
  let open, arrive;
  const opened = new Promise((resolve) => (open = resolve));
  const reached = new Promise((resolve) => (arrive = resolve));
  return { open, reached, wait: () => (--callers === 0 && arrive(), opened) };
}
