import { hasCode, RetokenError } from '../../base/errors.js';
import { type FeedClient, garbled } from '../../revocation/feed/client.js';
import type { AnswerOf, RequestOf, Terms } from '../../revocation/feed/protocol.js';
import type { SessionState } from '../../store/tables/session-changes.js';
import {
  type AccessToken,
  asOfSerial,
  isAccessClaims,
  looksLikeRetokens,
  signedBy,
  type Signer,
} from '../../tokens/access-token.js';
import { type AccessClaims, decodeToken, deepFreeze, isObject } from '../../tokens/claims.js';
import type { SentSecret } from '../../tokens/device-cookie.js';
import type { Accepted } from '../../tokens/presented.js';
import { unsignedToken } from '../../tokens/signing.js';
import type { CheckParts } from '../core.js';
import type { Exchange } from './held-tokens.js';
import { verifySignature } from './in-memory.js';
import type { Renewer } from './renewals.js';

type Call = FeedClient['call'];

/* What a verifier cannot decide by itself. `for-verifiers.ts` is the side that answers. */

export function serviceRenewer(core: CheckParts, call: Call, retires: () => boolean): Renewer {
  return {
    async renew(token) {
      const request = { token: token.text, outdated: core.revocations.isOutdated(token) };
      const { successor, last } = unlessRefused(await call('renew', request));
      if (successor === undefined) return last ? 'last' : undefined;
      return answeredToken(core, successor, token.claims.sid);
    },
    retires,
    retire: async (token) => void unlessRefused(await call('retire', { token: token.text })),
  };
}

export function serviceExchange(core: CheckParts, call: Call): Exchange {
  return async ({ text: cookie, sessionId, device }, behind) => {
    const { token = '' } = unlessRefused(
      await call('cookie', { cookie, device_cookie: device?.text, behind }),
    );
    return answeredToken(core, token, sessionId);
  };
}

/** An API token gets only claims. */
export function serviceApiExchange(call: Call): Exchange {
  return async ({ text, sessionId }, outdated) => {
    const { claims } = unlessRefused(
      await call('check', { token: text, renew: true, checks_scope: true, outdated }),
    );
    if (!isObject(claims) || !isAccessClaims(claims) || claims.sid !== sessionId) throw garbled();
    return unsignedToken(text, claims);
  };
}

/** A fault in the answer is no fault of the credential that came. */
async function answeredToken(core: CheckParts, text: string, sessionId: string): Promise<AccessToken> {
  const token = await verifySignature(core, text).catch((error: unknown) => {
    throw hasCode(error, 'unavailable') ? error : garbled();
  });
  if (token.claims.sid !== sessionId) throw garbled();
  return token;
}

/** For a verifier that has no keys, and takes the service's word. */
export async function cookieAtService(
  call: Call,
  { text: cookie, sessionId, device }: SentSecret,
  onTerms: (terms: Terms) => void,
): Promise<Accepted<AccessClaims>> {
  const answer = await call('cookie', { cookie, device_cookie: device?.text });
  onTerms(answer.terms);
  const { token: text = '' } = unlessRefused(answer);
  const claims = looksLikeRetokens(text) ? decodeToken(text).claims : {};
  if (!isAccessClaims(claims) || claims.sid !== sessionId) throw garbled();
  return { text, claims: deepFreeze(claims) };
}

/** The service's whole check. It gives the token to go on with. */
export async function checkAtService(
  call: Call,
  request: RequestOf<'check'>,
  { key, onTerms }: { key?: Signer; onTerms?: (terms: Terms) => void },
): Promise<Accepted<AccessClaims>> {
  const answer = await call('check', request);
  onTerms?.(answer.terms);
  const { claims, serial, successor } = unlessRefused(answer);
  if (!isObject(claims) || !isAccessClaims(claims) || serial === undefined) throw garbled();
  const user = asOfSerial(deepFreeze(signedBy(claims, key)), serial);
  return successor ? { text: successor, claims: user, renewed: true } : { text: request.token, claims: user };
}

export async function statesAtService(call: Call, ids: readonly string[]): Promise<SessionState[]> {
  const { sessions } = await call('sessions', { ids: [...ids] });
  return sessions.map(({ id, ends_at, outdated_serial }) => ({
    id,
    endsAt: ends_at,
    outdatedSerial: outdated_serial,
  }));
}

function unlessRefused<Answer extends AnswerOf<'retire'>>(answer: Answer): Answer {
  if (!answer.refusal) return answer;
  const { error, error_description: message, retry_after: retryAfter } = answer.refusal;
  throw new RetokenError(error, message, { retryAfter });
}
