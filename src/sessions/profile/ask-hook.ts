import type { z } from 'zod';
import { hasCode, isError, RetokenError } from '../../base/errors.js';
import { parseInput, warnOfMisspelling } from '../../base/input.js';
import type { Log } from '../../base/log.js';
import { type Milliseconds, withDeadline } from '../../base/time.js';

/** The app could not say what it knows of one user. To a caller it is an outage, but it says nothing of other users. */
export class HookFailure extends RetokenError {
  /** Whether it took the hook's whole time limit to find out. */
  readonly timedOut: boolean;

  constructor(message: string, options: { cause: unknown; retryAfter?: number; timedOut: boolean }) {
    super('unavailable', message, options);
    this.timedOut = options.timedOut;
  }
}

export interface Hook<User> {
  name: string;
  limit: Milliseconds;
  result: z.ZodType<User> & Pick<z.ZodObject, 'shape'>;
  /** Whether what it threw is its way to refuse the user. */
  isRefusal(thrown: unknown): boolean;
  /** What the caller is told if it fails. */
  apology: string;
}

/** Asks a hook about a user. Call it outside a transaction: the app's code must not hold the database's locks. */
export async function askHook<User>(
  log: Log,
  hook: Hook<User>,
  call: () => unknown,
  warnOnce: Log['warn'],
): Promise<{ user?: User; refusal?: unknown }> {
  let hasAnswered = false;
  const ask = async (): Promise<unknown> => await call();
  try {
    const asking = ask().finally(() => (hasAnswered = true));
    const answer = await withDeadline(asking, hook.limit, hook.name);
    // An error has a `name`, and so would pass for a user.
    if (isError(answer)) throw answer;
    if (!answer) return {};
    const user = parseInput(hook.result, answer, 'Its result');
    warnOfMisspelling(warnOnce, hook.name, answer, Object.keys(hook.result.shape));
    return { user };
  } catch (error) {
    if (hook.isRefusal(error)) return { refusal: error };
    throw failureOf(log, hook, error, !hasAnswered);
  }
}

export function failureOf(log: Log, hook: Hook<unknown>, error: unknown, timedOut = false): HookFailure {
  log.error({ error }, `${hook.name} failed.`);
  // The app may have put the outage in our terms, with words of its own.
  const own = !timedOut && hasCode(error, 'unavailable') ? error : undefined;
  return new HookFailure(own?.message ?? hook.apology, {
    cause: error,
    retryAfter: own?.retryAfter,
    timedOut,
  });
}
