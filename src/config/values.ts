import type { Milliseconds } from '../base/time.js';
import { type Duration, formatDuration, parseDuration } from './duration.js';

/** One kind of setting value. `read` gives `undefined` for a value that is not what is `expected`. */
export interface Kind<Given, Value> {
  expected: string;
  read(given: Given): Value | undefined;
  /** Never shown in a message, and may come from a file. */
  secret?: true;
}

export interface LoginLimit {
  attempts: number;
  window: Milliseconds;
}

export function text(expected: string, pattern = /^[^\s\p{Cc}][^\p{Cc}]{0,1023}$/u): Kind<string, string> {
  return {
    expected,
    read: (given) => (typeof given === 'string' && pattern.test(given) ? given : undefined),
  };
}

export function oneOf<const Choice extends string>(choices: readonly Choice[]): Kind<Choice, Choice> {
  return {
    expected: `one of ${choices.join(', ')}`,
    read: (given) =>
      choices.find((choice) => typeof given === 'string' && choice.toLowerCase() === given.toLowerCase()),
  };
}

/** The entries of a list, or of a text with commas. */
function entriesOf(given: string | readonly string[]): string[] | undefined {
  const lists = [given].flat();
  if (lists.some((list) => typeof list !== 'string')) return undefined;
  return lists.flatMap((list) => list.split(',')).filter((entry) => entry.trim() !== '');
}

export function someOf<const Choice extends string>(
  choices: readonly Choice[],
): Kind<string | readonly string[], Choice[]> {
  const one = oneOf(choices);
  return {
    expected: `any of ${choices.join(', ')}, with commas between them`,
    read(given) {
      const names = entriesOf(given);
      const chosen = names?.flatMap((name) => one.read(name.trim() as Choice) ?? []);
      return chosen?.length === names?.length ? chosen : undefined;
    },
  };
}

export function wholeNumber(least: number, most: number): Kind<number | string, number> {
  return {
    expected: `a whole number from ${String(least)} to ${String(most)}`,
    read(given) {
      const value = typeof given === 'string' && /^\d+$/.test(given) ? Number(given) : given;
      return typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most
        ? value
        : undefined;
    },
  };
}

export function duration({ least = 0, most = Infinity } = {}): Kind<Duration, Milliseconds> {
  const from = least > 0 ? `, at least ${formatDuration(least)}` : '';
  const to = most < Infinity ? `, at most ${formatDuration(most)}` : '';
  return {
    expected: `a duration in seconds or with a unit (500ms, 90s, 20m, 1h, 14d)${from}${to}`,
    read(given) {
      const length = parseDuration(given);
      return length !== undefined && length >= least && length <= most ? length : undefined;
    },
  };
}

export function secret(unit: 'characters' | 'bytes'): Kind<string, string> {
  const sizeOf = (value: string): number => (unit === 'bytes' ? Buffer.byteLength(value) : value.length);
  return {
    expected: `32 ${unit} or more (openssl rand -base64 32 makes one)`,
    read: (given) => (typeof given === 'string' && sizeOf(given.trim()) >= 32 ? given : undefined),
    secret: true,
  };
}

/** A secret that Retoken itself sends in a header. */
export const headerSecret: Kind<string, string> = {
  ...secret('characters'),
  expected: '32 characters or more of ASCII, with no space (openssl rand -base64 32 makes one)',
  read: (given) => (typeof given === 'string' && /^[!-~]{32,}$/.test(given.trim()) ? given : undefined),
};

/** Secret, because the address may hold a password. */
export function serverUrl(scheme: string, ...others: string[]): Kind<string, string> {
  return {
    expected: `a URL that starts with ${scheme}://`,
    read: (given) =>
      typeof given === 'string' &&
      [scheme, ...others].some((name) => `${name}:` === URL.parse(given)?.protocol)
        ? given
        : undefined,
    secret: true,
  };
}

const SWITCH = new Map<unknown, boolean>([
  ...['true', '1', 'yes', 'on'].map((word) => [word, true] as const),
  ...['false', '0', 'no', 'off'].map((word) => [word, false] as const),
]);

export const yesOrNo: Kind<boolean | string, boolean> = {
  expected: 'true or false',
  read: (given) =>
    typeof given === 'string'
      ? SWITCH.get(given.toLowerCase())
      : [true, false].find((value) => value === given),
};

export const origins: Kind<string | readonly string[], string[]> = {
  expected: 'origins with commas between them, such as https://app.example.com (no path, no *)',
  read(given) {
    const urls = entriesOf(given)?.map((entry) => URL.parse(entry));
    if (!urls) return undefined;
    const valid = urls.flatMap((url) =>
      url?.host && !url.host.includes('*') && url.pathname.length <= 1 ? `${url.protocol}//${url.host}` : [],
    );
    return valid.length === urls.length ? valid : undefined;
  },
};

export const loginLimit: Kind<string, LoginLimit | 'off'> = {
  expected: 'a count and a duration, such as 10/15m, or off',
  read(given) {
    if (given === 'off') return given;
    const [, attempts, period] = (typeof given === 'string' && /^([1-9]\d{0,8})\/(.+)$/.exec(given)) || [];
    const window = parseDuration(period);
    return window ? { attempts: Number(attempts), window } : undefined;
  },
};

/** A URL for a Unix socket may name a user and no host, which `URL` alone does not take. */
export function parsePostgresUrl(text: string): URL | undefined {
  const url = URL.parse(text) ?? URL.parse(text.replace(/\/\/[^/]*@\//, '///'));
  if (!url || !['postgres:', 'postgresql:'].includes(url.protocol) || url.host.includes(','))
    return undefined;
  // A password with a bare / ? or # in it ends the host early, and its start would be shown as the port.
  return url.host !== '' &&
    url.username === '' &&
    /^[^=]*@[^=]*[/:]/.test(url.pathname + url.search + url.hash)
    ? undefined
    : url;
}

/** Secret, because the address may hold a password. */
export const postgresUrl: Kind<string, string> = {
  expected:
    'a URL that starts with postgres:// and names one host, which should follow the primary. ' +
    'In its password, write / ? # % as %2F %3F %23 %25',
  read: (given) => (typeof given === 'string' && parsePostgresUrl(given) ? given : undefined),
  secret: true,
};
