import type { RetokenError } from '../../base/errors.js';
import { type Milliseconds, SECOND } from '../../base/time.js';
import { isObject } from '../../tokens/claims.js';
import { columnKey, fault } from '../table.js';

/* The columns by which other systems shut an account out. Left out, they would let its user back in. */

/** Whether a value, in lower case, locks the account. `undefined` if it is not understood. */
type Reading = (value: string, now: Milliseconds) => boolean | undefined;

const SHUT =
  'locked(?:out)?|disabled|blocked|banned|suspended|deactivated|inactive|deleted|archived|notactive|terminated|expired';
const OPEN = 'active|activated|enabled?|approved|unlocked|non(?:locked|expired)|canlogin';

const SHUT_ANYWHERE = new RegExp(`(?<!un|non)(${SHUT})`);
const SHUT_WORD = new RegExp(`^(${SHUT})$`);
const OPEN_WORD = new RegExp(`^(${OPEN})$`);
const YES = /^(true|t|yes|y|on|-?1(\.0+)?)$/;
const NO = /^(false|f|no|n|off|0(\.0+)?)$/;
/** MySQL writes a missing date as zeros. */
const NEVER = /^(0|0000-00-00.*)?$/;
const A_DATE = /^(\d{9,13}|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b.*)$/;

const choose = (locks: boolean, opens: boolean): boolean | undefined => locks || (opens ? false : undefined);

const status: Reading = (value) => choose(SHUT_WORD.test(value), OPEN_WORD.test(value));
/** Any date will do: it only says when it happened. */
const isShut: Reading = (value, now) =>
  choose(YES.test(value), NO.test(value) || NEVER.test(value)) ?? (A_DATE.test(value) || status(value, now));
/** An empty cell is not understood: some programs write false so, and others "as usual". */
const isOpen: Reading = (value, now) => choose(NO.test(value), YES.test(value)) ?? status(value, now);

function byTime(locks: (time: Milliseconds, now: Milliseconds) => boolean): Reading {
  return (value, now) => {
    if (NEVER.test(value)) return false;
    const time = timeOf(value);
    return Number.isNaN(time) ? undefined : locks(time, now);
  };
}

/** Only forms that mean one thing. Without a zone it is UTC. */
function timeOf(value: string): Milliseconds {
  if (value === 'infinity') return Infinity;
  if (/^\d{9,13}$/.test(value)) return Number(value) * (value.length > 11 ? 1 : SECOND);
  const [, date, time = '00:00', zone = 'z'] =
    /^(\d{4}-\d\d-\d\d)(?:[t ](\d\d:[\d:.]+) ?(?:utc|(z|[+-][\d:]+))?)?$/.exec(value.replaceAll('/', '-')) ??
    [];
  return Date.parse(`${String(date)}T${time}${zone.replace(/^[+-]\d\d$/, '$&:00').toUpperCase()}`);
}

const named = (names: string): RegExp =>
  new RegExp(
    `^(is|has|been|user|account|login|signin|soft|date)*(${names})(user|account|flag|forlogin|utc)?$`,
  );

/** By the column's key. The first that matches counts. */
const COLUMNS: [RegExp, Reading][] = [
  [named(`(${SHUT})(at|on|date|time|since)?|b?lock|ban|disable`), isShut],
  [named(OPEN), isOpen],
  [named(`(${SHUT}|lock|ban)(until|till)|lockoutend(date)?`), byTime((time, now) => time > now)],
  [
    named('expires(at|on)?|(expiry|expiration)(date)?|(valid|active)until'),
    byTime((time, now) => time <= now),
  ],
  [/^(user|account|login)?status$|^(user|account)state$/, status],
];

/** For a column that is not read, but whose name and value together are too close to a flag to pass over. */
const LOOKALIKES: [RegExp, (value: string) => boolean][] = [
  [SHUT_ANYWHERE, (value) => YES.test(value) || (A_DATE.test(value) && !NEVER.test(value))],
  [/(?<!inter|pro|re)active/, (value) => NO.test(value)],
  [/status|state/, (value) => SHUT_ANYWHERE.test(value)],
  // As often a part of an address.
  [/^state$/, (value) => NO.test(value) || value === 'pending'],
];

export interface Flag {
  isRead: boolean;
  /** Throws for a value that is not understood. */
  locks(value: unknown, now: Milliseconds): boolean;
}

/**
 * What a column says about a lock. Most say nothing. One that `isSaidToLock` is read like `locked`, unless its name
 * has a meaning of its own: `is_active` must not be turned round.
 */
export function flagNamed(name: string, isSaidToLock = false): Flag {
  const key = columnKey(name);
  const read = COLUMNS.find(([pattern]) => pattern.test(key))?.[1] ?? (isSaidToLock ? isShut : undefined);
  const doubts = LOOKALIKES.filter(([pattern]) => pattern.test(key));
  return {
    isRead: read !== undefined,
    locks(value, now) {
      const text = textOf(value);
      const locks = read?.(text, now);
      const isDoubtful = read
        ? locks === undefined
        : doubts.some(([, doubt]) => doubt(text)) || holdsLock(value, now);
      if (isDoubtful) throw notUnderstood(name);
      return locks ?? false;
    },
  };
}

/** An object with a flag of its own, such as `app_metadata: {blocked: true}`. It may be about anything. */
function holdsLock(value: unknown, now: Milliseconds): boolean {
  return (
    isObject(value) &&
    Object.entries(value).some(
      ([name, inner]) => SHUT_WORD.test(columnKey(name).replace(/^is/, '')) && isShut(textOf(inner), now),
    )
  );
}

function textOf(value: unknown): string {
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean')
    return String(value).trim().toLowerCase();
  return value ? 'an object' : '';
}

function notUnderstood(name: string): RetokenError {
  return fault(
    `${name.slice(0, 100)} is not understood, and may mean that this account is shut out. ` +
      'Write a date as 2030-01-31. Or remove the column, and give true or false in one named locked.',
  );
}
