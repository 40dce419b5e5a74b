import type { Guard } from '../guard/guard.js';
import type { Host } from '../guard/host.js';
import { answerStop, type Decision, proceeding, type Step } from '../guard/step.js';
import { refuseUnlessMounted } from './misuse.js';

export type Next = (error?: Error) => void;

/** Runs a step for a framework whose middleware calls back. A fresh token costs no promise. */
export function withCallback<C extends object>(
  guard: Guard,
  host: Host<C>,
  step: Step<C>,
  send: (context: C, body: unknown) => void,
) {
  const proceed = proceeding(guard);

  async function finish(context: C, next: Next, decision: Decision): Promise<void> {
    if (decision.error) send(context, await answerStop(guard, host, context, decision));
    else proceed(decision.user, next);
  }

  return (context: C, next: Next): void => {
    refuseUnlessMounted(next);
    const decision = step(context);
    if (!(decision instanceof Promise) && !decision.error) return proceed(decision.user, next);
    Promise.resolve(decision)
      .then((settled) => finish(context, next, settled))
      // `next(undefined)` and `next('route')` would let the request in.
      .catch((thrown: unknown) =>
        next(Object(thrown) === thrown ? (thrown as Error) : new Error(`A hook threw ${String(thrown)}.`)),
      );
  };
}
