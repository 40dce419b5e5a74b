import { createHmac, createSecretKey, timingSafeEqual } from 'node:crypto';
import { RetokenError } from '../base/errors.js';
import type { Session } from '../store/tables/session-row.js';

/** What a refresh token claims to be: `rt1.<session id>.<generation>.<HMAC of those and the session's salt>`. */
export interface RefreshToken {
  text: string;
  sessionId: string;
  generation: number;
}

type Keyed = Pick<Session, 'id' | 'salt' | 'secretId'>;

export interface RefreshTokens {
  /** The id of the secret that new sessions use. */
  secretId: string;
  /** Always the same text for the same generation, so a retry gets the same successor and none is stored. */
  make(session: Keyed, generation: number): string;
  isGenuine(token: RefreshToken, session: Keyed): boolean;
}

const FORMAT = /^rt1\.([\da-f-]{36})\.([1-9]\d{0,14})\.[\w-]{43}$/;

export function parseRefreshToken(text: string): RefreshToken | undefined {
  const [, sessionId, generation] = FORMAT.exec(text) ?? [];
  return sessionId === undefined ? undefined : { text, sessionId, generation: Number(generation) };
}

export function createRefreshTokens(hexKeys: Record<string, string>, secretId: string): RefreshTokens {
  const keys = new Map(Object.entries(hexKeys).map(([id, hex]) => [id, createSecretKey(hex, 'hex')]));

  function make(session: Keyed, generation: number): string {
    const key = keys.get(session.secretId);
    // Not a bad token: this process is the one that is behind, midway through a change of secret.
    if (!key) throw new RetokenError('unavailable', 'This process must be restarted with the new secret.');
    const body = `rt1.${session.id}.${String(generation)}`;
    return `${body}.${createHmac('sha256', key).update(`${body}.${session.salt}`).digest('base64url')}`;
  }

  return {
    secretId,
    make,
    // The whole text is compared, so no second spelling of a token is accepted.
    isGenuine: (token, session) =>
      timingSafeEqual(Buffer.from(token.text), Buffer.from(make(session, token.generation))),
  };
}
