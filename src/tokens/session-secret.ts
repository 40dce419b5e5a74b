import { createHmac, createSecretKey, timingSafeEqual } from 'node:crypto';
import { RetokenError } from '../base/errors.js';
import type { Session, SessionKind } from '../store/tables/session-row.js';

/**
 * The opaque secret that a session's client holds: a refresh token, or the value of a session cookie. It claims to be
 * `<prefix of its kind>.<session id>.<generation>.<HMAC of those and the session's salt>`.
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

const PREFIXES: Record<SessionKind, string> = { pair: 'rt1', cookie: 'rc1' };
const KINDS = Object.keys(PREFIXES) as SessionKind[];
const FORMAT = /^\w{3}\.([\da-f-]{36})\.([1-9]\d{0,14})\.[\w-]{43}$/;

/** By its start alone, so also for a damaged one. */
export function kindOfSecret(text: string): SessionKind | undefined {
  return KINDS.find((kind) => text.startsWith(`${PREFIXES[kind]}.`));
}

/** With `wanted`, a secret of another kind is none. */
export function parseSecret(text: string, wanted?: SessionKind): SessionSecret | undefined {
  const kind = kindOfSecret(text);
  const [, sessionId, generation] = FORMAT.exec(text) ?? [];
  if (!kind || kind !== (wanted ?? kind) || sessionId === undefined) return undefined;
  return { text, kind, sessionId, generation: Number(generation) };
}

export const parseRefreshToken = (text: string): SessionSecret | undefined => parseSecret(text, 'pair');

export function createSessionSecrets(hexKeys: Record<string, string>, secretId: string): SessionSecrets {
  const keys = new Map(Object.entries(hexKeys).map(([id, hex]) => [id, createSecretKey(hex, 'hex')]));

  function make(session: Keyed, generation: number): string {
    const key = keys.get(session.secretId);
    // Not a bad token: this process is the one that is behind, midway through a change of secret.
    if (!key) throw new RetokenError('unavailable', 'This process must be restarted with the new secret.');
    const body = `${PREFIXES[session.terms.kind]}.${session.id}.${String(generation)}`;
    return `${body}.${createHmac('sha256', key).update(`${body}.${session.salt}`).digest('base64url')}`;
  }

  function signWith(id: string, text: string): string {
    const key = keys.get(id);
    return key ? `${id}.${createHmac('sha256', key).update(text).digest('base64url')}` : '';
  }

  return {
    secretId,
    make,
    sign: (text) => signWith(secretId, text),
    hasSigned(text, signature) {
      const [given, right] = [
        Buffer.from(signature),
        Buffer.from(signWith(signature.split('.', 1)[0] ?? '', text)),
      ];
      return right.length > 0 && given.length === right.length && timingSafeEqual(given, right);
    },
    // The whole text is compared, so no second spelling is accepted, and none of another kind.
    isGenuine: (secret, session) =>
      timingSafeEqual(Buffer.from(secret.text), Buffer.from(make(session, secret.generation))),
  };
}
