import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { MINUTE } from '../../base/time.js';

/** Tells the operator of each fault of Redis once, however many commands meet it. */
export interface RedisReport {
  away(error: unknown): void;
  /** Passes over an error that is no refusal: the connection reports those. */
  refused(what: 'counts' | 'channel', error: unknown): void;
  emptied(): void;
  /** Redis takes writes again, after it was away or refused them. */
  back(): void;
}

const WARNINGS = {
  away: 'Redis is away. Revocations take longer, and each process counts logins alone.',
  counts:
    'Redis refuses to keep the counts of logins, so each process counts alone. ' +
    'It must be a primary that can write, and its user needs scripts and the keys retoken:*.',
  channel:
    'Redis refuses the channel, so revocations take longer. ' +
    'Its user needs PUBLISH, SUBSCRIBE and the channels retoken:*.',
  emptied: 'Redis has lost its data. Each process goes on from the counts of logins that it has seen.',
};

/** A fault that comes and goes, as at the limit of memory, is a new one only after so long without it. */
const QUIET = 15 * MINUTE;

/** Whether Redis said no, rather than nothing or "not yet". */
export function isRefusal(error: unknown): boolean {
  return error instanceof Error && error.name === 'ReplyError' && !reasonOf(error).startsWith('LOADING');
}

export function reportTo(log: Log): RedisReport {
  const metAt = new Map<keyof typeof WARNINGS, number>();
  let hasWarned = false;

  function warn(fault: keyof typeof WARNINGS, error?: unknown): void {
    if (performance.now() - (metAt.get(fault) ?? -Infinity) > QUIET) {
      log.warn(error ? { error: reasonOf(error) } : {}, WARNINGS[fault]);
      hasWarned = true;
    }
    metAt.set(fault, performance.now());
  }

  return {
    away: (error) => warn('away', error),
    refused(what, error) {
      if (isRefusal(error)) warn(what, error);
    },
    emptied: () => warn('emptied'),
    back() {
      if (hasWarned) log.info({}, 'Redis is back.');
      hasWarned = false;
      metAt.delete('away');
    },
  };
}

function reasonOf(error: unknown): string {
  // A transaction says only that it was discarded for an earlier error.
  const [cause = error] = (error as { previousErrors?: unknown[] }).previousErrors ?? [];
  // Redis repeats the arguments of a command that it does not know, and those may be the password.
  return messageOf(cause).replace(/, with args beginning with.*/s, '');
}
