import { createHash } from 'node:crypto';
import { parseRefreshToken } from '../tokens/session-secret.js';

/*
 * The names of the cookies, and which of them a request means.
 *
 *   retoken_refresh_[<label>_]<number>        a refresh token
 *   retoken_retry_[<label>_]<number>_<tag>    the retry key that was set with it, which ends in a stamp of that moment
 *
 * A browser stores the cookies of a late reply before any script can object. So a reply overwrites nothing that
 * matters: each pair has a number of its own, each key a tag, and a reply clears only what its request carried.
 * The key has a name of its own because release 1.0 takes the whole value for the token. And since 1.0 finds no token
 * that has a label, a session that it started keeps the plain name. The label of its key then says whose it is.
 */

const COOKIE = /(?:^|;) *(retoken_(refresh|retry)_((?:[\da-f]{12}_)?)([1-9]\d{0,14})(_[\w-]+)?)=([^;]*)/g;
const DEFAULT_STORAGE_KEY = 'retoken';

export interface Place {
  /** Tells the cookies of one `storageKey` from another's. Empty for the default. */
  label: string;
  number: number;
}

export interface Cookie extends Place {
  name: string;
  value: string;
}

/** What the browser client says of itself. Version 1.0 says nothing. */
export interface Sender {
  storage_key?: string | undefined;
  session_id?: string | undefined;
}

export interface Jar {
  /** The label for a new session. */
  label: string;
  /** The sender's refresh tokens. The one that counts comes first. */
  tokens: Cookie[];
  /** Of all the tokens that came, whoever they belong to. */
  highestNumber: number;
  /** Above the sender's own, and no other app's. */
  nextNumber(): number;
  keysOf(tokens: Cookie[]): Cookie[];
  /** Keys whose token has gone. */
  strayKeys: Cookie[];
}

export const tokenName = ({ label, number }: Place): string => `retoken_refresh_${label}${String(number)}`;

export const keyName = ({ label, number }: Place, key: string): string =>
  `retoken_retry_${label}${String(number)}_${key.slice(0, 6)}`;

export const sessionOf = (cookie?: Cookie): string | undefined =>
  parseRefreshToken(cookie?.value ?? '')?.sessionId;

export function openJar(header: string, sender: Sender): Jar {
  const [tokens, keys]: [Cookie[], Cookie[]] = [[], []];
  for (const [, name = '', kind, label = '', number, tag, value = ''] of header.matchAll(COOKIE)) {
    const cookie = { name, label, number: Number(number), value };
    if (kind === 'retry') keys.push(cookie);
    else if (!tag) tokens.push(cookie);
  }
  tokens.sort((a, b) => b.number - a.number);

  const tokenOf = (key: Cookie): Cookie | undefined => {
    const numbered = tokens.filter(({ number }) => number === key.number);
    return numbered.find(({ label }) => label === key.label) ?? numbered.find(({ label }) => label === '');
  };
  const keysOf = (chosen: Cookie[]): Cookie[] =>
    keys.filter((key) => chosen.some((token) => token === tokenOf(key)));
  const own = belongingTo(sender, tokens, (token) => keysOf([token])[0]?.label ?? token.label);
  return {
    label: labelOf(sender),
    tokens: latestFirst(own),
    highestNumber: tokens[0]?.number ?? 0,
    nextNumber() {
      let next = (own[0]?.number ?? 0) + 1;
      while (tokens.some(({ number }) => number === next)) next++;
      return next;
    },
    keysOf,
    strayKeys: keys.filter((key) => !tokenOf(key)),
  };
}

function labelOf({ storage_key: key = DEFAULT_STORAGE_KEY }: Sender): string {
  return key === DEFAULT_STORAGE_KEY ? '' : `${createHash('sha256').update(key).digest('hex').slice(0, 12)}_`;
}

/**
 * Version 1.0 of the client knows no labels. What it has stored stays with the client that names its session, and a
 * tab of it that finds nothing of its own shares the latest session, as it would with another of its kind.
 */
function belongingTo(sender: Sender, tokens: Cookie[], ownerOf: (token: Cookie) => string): Cookie[] {
  if (sender.storage_key === undefined) {
    const shared = tokens.some(({ label }) => label === '') ? '' : tokens[0]?.label;
    return tokens.filter(({ label }) => label === shared);
  }
  const isNamed = (cookie: Cookie): boolean => !!sender.session_id && sessionOf(cookie) === sender.session_id;
  return tokens.filter(
    (cookie) => ownerOf(cookie) === labelOf(sender) || (cookie.label === '' && isNamed(cookie)),
  );
}

/** The highest number picks the session. Of that session's tokens the newest counts, whichever reply came last. */
function latestFirst(tokens: Cookie[]): Cookie[] {
  const session = sessionOf(tokens[0]);
  const rankOf = ({ value }: Cookie): number => {
    const token = parseRefreshToken(value);
    return token && token.sessionId === session ? token.generation : 0;
  };
  return tokens.toSorted((a, b) => rankOf(b) - rankOf(a));
}
