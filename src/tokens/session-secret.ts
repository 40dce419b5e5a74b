import { createHash, createHmac, createSecretKey, timingSafeEqual } from 'node:crypto';
import { RetokenError } from '../base/errors.js';
import type { Session, SessionKind } from '../store/tables/session-row.js';

/**
 * The opaque secret that a session's client holds. A refresh token or a session cookie claims to be
 * `<prefix of its kind>.<session id>.<generation>.<HMAC of those and the session's salt>`. An API token has one generation, and is
 * one word, which a scanner can find and tell from a look-alike: `rtk_<session id><HMAC><checksum>`, in hex.
 */
export interface SessionSecret {
  text: string;
  kind: SessionKind;
  sessionId: string;
  generation: number;
}

type Keyed = Pick<Session, 'id' | 'terms' | 'salt' | 'secretId'>;

export interface SessionSecrets {
  /** The id of the master secret that new sessions use. */
  secretId: string;
  /** Always the same text for the same generation, so a retry gets the same successor and none is stored. */
  make(session: Keyed, generation: number): string;
  isGenuine(secret: SessionSecret, session: Keyed): boolean;
  /** For a text that starts with no secret's prefix. Every process can check it, also midway through a change of secret. */
  sign(text: string): string;
  hasSigned(text: string, signature: string): boolean;
}

const PREFIXES = { pair: 'rt1', cookie: 'rc1' };
const KINDS = Object.keys(PREFIXES) as (keyof typeof PREFIXES)[];
const FORMAT = /^\w{3}\.([\da-f-]{36})\.([1-9]\d{0,14})\.[\w-]{43}$/;

export const API_PREFIX = 'rtk_';
const API_FORMAT = /^rtk_[\da-f]{80}$/;
const checksumOf = (text: string): string => createHash('sha256').update(text).digest('hex').slice(0, 8);

/** Also for a damaged one. An API token must have its length, since an app's own keys may start as it does. */
export function kindOfSecret(text: string): SessionKind | undefined {
  return API_FORMAT.test(text) ? 'api' : KINDS.find((kind) => text.startsWith(`${PREFIXES[kind]}.`));
}

function parseApiToken(text: string): SessionSecret | undefined {
  if (!text.endsWith(checksumOf(text.slice(0, -8)))) return undefined;
  const sessionId = text.replace(/^rtk_(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
  return { text, kind: 'api', sessionId, generation: 1 };
}

/** With `wanted`, a secret of another kind is none. */
export function parseSecret(text: string, wanted?: SessionKind): SessionSecret | undefined {
  const kind = kindOfSecret(text);
  if (!kind || kind !== (wanted ?? kind)) return undefined;
  if (kind === 'api') return parseApiToken(text);
  const [, sessionId, generation] = FORMAT.exec(text) ?? [];
  return sessionId === undefined ? undefined : { text, kind, sessionId, generation: Number(generation) };
}

export const parseRefreshToken = (text: string): SessionSecret | undefined => parseSecret(text, 'pair');

export function createSessionSecrets(hexKeys: Record<string, string>, secretId: string): SessionSecrets {
  const keys = new Map(Object.entries(hexKeys).map(([id, hex]) => [id, createSecretKey(hex, 'hex')]));

  function make(session: Keyed, generation: number): string {
    const key = keys.get(session.secretId);
    // Not a bad token: this process is the one that is behind, midway through a change of secret.
    if (!key) throw new RetokenError('unavailable', 'This process must be restarted with the new secret.');
    const {
      id,
      terms: { kind },
      salt,
    } = session;
    const body =
      kind === 'api' ? API_PREFIX + id.replaceAll('-', '') : `${PREFIXES[kind]}.${id}.${String(generation)}`;
    const hmac = createHmac('sha256', key).update(`${body}.${salt}`);
    if (kind !== 'api') return `${body}.${hmac.digest('base64url')}`;
    const token = body + hmac.digest('hex').slice(0, 40);
    return token + checksumOf(token);
  }

  function signWith(id: string, text: string): string {
    const key = keys.get(id);
    return key ? `${id}.${createHmac('sha256', key).update(text).digest('base64url')}` : '';
  }

  return {
    secretId,
    make,
    sign: (text) => signWith(secretId, text),
    hasSigned: (text, signature) => isSame(signature, signWith(signature.split('.', 1)[0] ?? '', text)),
    // The whole text is compared, so no second spelling is accepted, and none of another kind.
    isGenuine: (secret, session) => isSame(secret.text, make(session, secret.generation)),
  };
}

/** In constant time. */
export function isSame(text: string, wanted: string): boolean {
  const [given, right] = [Buffer.from(text), Buffer.from(wanted)];
  return right.length > 0 && given.length === right.length && timingSafeEqual(given, right);
}
