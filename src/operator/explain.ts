import { type ErrorCode, hasCode, RetokenError } from '../base/errors.js';
import { SECOND, toIso } from '../base/time.js';
import { type KeyState, stateOfKey } from '../changes/keys.js';
import { verifySignature } from '../sessions/check/in-memory.js';
import { checkWithoutRenewal } from '../sessions/check/own.js';
import type { Core } from '../sessions/core.js';
import { unbound } from '../sessions/refusals.js';
import { hasTimedOut, isRenewable, rightsOf, standingOf } from '../sessions/rules.js';
import { firstEvent } from '../store/tables/events.js';
import { listKeys } from '../store/tables/keys.js';
import { entriesAbout, tokenRevokedFrom } from '../store/tables/revocations.js';
import type { Session } from '../store/tables/session-row.js';
import { findSession } from '../store/tables/sessions.js';
import type { AccessToken } from '../tokens/access-token.js';
import { decodeToken } from '../tokens/claims.js';
import { type Cause, causeOfEnd, factsOf, type SessionFacts } from './history.js';
import { viewOfEvent } from './lists.js';

/** What an operator is told about a token. The verdict is the service's own; the rest is evidence. */
export interface Explanation extends Cause {
  kind: 'access' | 'refresh' | 'cookie' | 'api';
  accepted: boolean;
  /** What a request with it would get. */
  error: ErrorCode | null;
  session: SessionFacts | null;
  header?: Record<string, unknown>;
  claims?: Record<string, unknown>;
  key?: { kid: string; state: KeyState | 'shared' } | null;
}

/** Throws `token_malformed` for what is no JWT at all. Changes nothing. */
export async function explainAccessToken(core: Core, text: string): Promise<Explanation> {
  const shown = { kind: 'access', ...decodeToken(text) } as const;
  const token = await verifySignature(core, text).catch(asRefusal);
  if (token instanceof RetokenError) {
    const verdict = { accepted: false, error: token.code, why: token.message };
    return { ...shown, ...verdict, event: null, session: null, key: null };
  }

  // A command has not loaded the log.
  const { sid, jti } = token.claims;
  for (const entry of await core.store.read((db) => entriesAbout(db, [sid, jti])))
    core.revocations.apply(entry);

  const outcome = await checkWithoutRenewal(core, {
    credential: text,
    anyAudience: true,
    anyHolder: true,
    allowGrace: true,
    askStore: true,
  }).catch(asRefusal);
  const refusal = outcome instanceof RetokenError ? outcome : undefined;
  const session = await core.store.read((db) => findSession(db, sid));
  const row = (await core.store.read(listKeys)).find(({ id }) => id === token.key.id);

  const revocation = refusal && (await revocationOf(core, token, session === undefined));
  const timedOut =
    session && hasTimedOut(session, core.clock()) && `Its session timed out at ${toIso(session.endsAt)}.`;
  const sentences = [
    (refusal?.code === 'token_invalid' || refusal?.message === unbound().message) && refusal.message,
    token.boundTo && `It works only with a proof by the key ${token.boundTo}.`,
    revocation?.why,
    timedOut,
    lifeOf(core, token),
    !revocation && !timedOut && refusal?.code !== 'token_invalid' && prospectOf(core, token, session),
  ];
  return {
    ...shown,
    accepted: !refusal,
    error: refusal?.code ?? null,
    why: sentences.filter(Boolean).join(' '),
    event: revocation?.event ?? null,
    session: session ? factsOf(session) : null,
    key: { kid: token.key.id, state: row ? stateOfKey(row, core.clock()) : 'shared' },
  };
}

/** An outage says nothing about the token. */
function asRefusal(error: unknown): RetokenError {
  if (error instanceof RetokenError && !hasCode(error, 'unavailable')) return error;
  throw error;
}

function revocationOf(
  core: Core,
  { claims, key }: AccessToken,
  isEnded: boolean,
): Promise<Cause | undefined> {
  return core.store.read(async (db) => {
    const { sub: subject, sid, jti } = claims;
    const cause = async (why: string, match: Parameters<typeof firstEvent>[1]): Promise<Cause> => {
      const event = await firstEvent(db, match);
      return { why, event: event ? viewOfEvent(event) : null };
    };
    if (isEnded) return causeOfEnd(db, sid, subject);
    if (key.revoked) return cause('Its signing key was revoked.', { type: 'key_revoked', target: key.id });

    const from = (await tokenRevokedFrom(db, jti)) ?? Infinity;
    if (from === 0)
      return cause('This token alone was revoked; its session lives.', {
        type: 'token_revoked',
        subject,
        target: jti,
      });
    return from <= core.clock()
      ? {
          why: `It was renewed, and then retired at ${toIso(from)} (${core.settings.naming.nameOf('retireAfter')}).`,
          event: null,
        }
      : undefined;
  }, 'bulk');
}

function lifeOf({ clock }: Core, { exp }: AccessToken): string {
  const expiresAt = exp * SECOND;
  // Whoever shares an HS256 key can sign an `exp` that no date can hold.
  const when = Number.isNaN(new Date(expiresAt).getTime()) ? String(expiresAt / SECOND) : toIso(expiresAt);
  return `It ${expiresAt > clock() ? 'expires' : 'expired'} at ${when}.`;
}

function prospectOf(core: Core, token: AccessToken, session: Session | undefined): string {
  const standing = standingOf(token, core.clock(), core.settings);
  const outdated = core.revocations.isOutdated(token)
    ? "The account's name, roles or claims have changed. "
    : '';
  if (standing === 'expired') return 'It is past its grace.';
  if (standing === 'fresh' && !outdated) return '';
  if (session && !rightsOf(session.terms).slides)
    return `${outdated}It is not renewed: only its session's cookie gets a new one.`;
  return session && isRenewable(token, session, core.clock(), core.settings)
    ? `${outdated}${standing === 'grace' ? 'It is in grace. ' : ''}A request with it would get a renewed token.`
    : `${outdated}It cannot be renewed: its session has been refreshed since, or ${core.settings.naming.nameOf('slideLimit')} has passed.`;
}
