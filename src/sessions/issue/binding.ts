import { z } from 'zod';
import { RetokenError } from '../../base/errors.js';
import type { Session } from '../../store/tables/session-row.js';
import { USUAL_TERMS } from '../../store/tables/session-row.js';
import type { Proof } from '../../tokens/presented.js';
import type { Holder } from '../../tokens/proofs/proofs.js';
import { atGrant, BadProof } from '../../tokens/proofs/refusals.js';
import { makeStamp, timeOfStamp } from '../../tokens/stamps.js';
import type { Core } from '../core.js';
import type { Possession } from '../key-rules.js';
import type { Opening } from './start.js';

/*
 * The key of a login or a refresh. A nonce is a stamp. One that challenges an old refresh token has a second stamp after a `~`,
 * for that token and the session's present generation.
 */

export const jktSchema = z
  .string()
  .regex(/^[\w-]{43}$/, "must be a key's SHA-256 thumbprint (RFC 7638), in base64url")
  .nullish();

const ANY = 'nonce';
const challengeTopic = ({ id, generation }: Session, old: number): string =>
  `challenge ${id} ${String(generation)} ${String(old)}`;

/** While `DPOP` is off, only a session that is already bound cares about a proof. So what is wrong with it is given, and not thrown. */
export function holderOf(core: Core, proof: Proof | undefined): { holder?: Holder; fault?: BadProof } {
  const timeOf = (nonce: string) =>
    timeOfStamp(core.sessionSecrets, ANY, nonce.split('~', 1)[0] ?? '', core.clock());
  try {
    return proof ? { holder: core.proofs.forGrant(proof, timeOf) } : {};
  } catch (error) {
    if (core.settings.dpop === 'off' && error instanceof BadProof) return { fault: error };
    throw error;
  }
}

export function possessionOf(core: Core, { key, nonce }: Holder, session: Session, of: number): Possession {
  const answer = nonce?.split('~')[1] ?? '';
  const answeredAt = timeOfStamp(core.sessionSecrets, challengeTopic(session, of), answer, core.clock());
  return { key, hasNonce: nonce !== undefined, answersChallenge: answeredAt !== undefined };
}

/** For a login that has come with this proof, or with none. A client whose clock is wrong is given a nonce. */
export function openingByProof(core: Core, proof: Proof | undefined): Opening {
  const holder = core.settings.dpop === 'off' ? undefined : holderOf(core, proof).holder;
  if (holder && !holder.isRecent) throw needsNonce(core);
  if (!holder && core.settings.dpop === 'required')
    throw needsProof('This service gives no pair without a key');
  return openingByKey(core, holder?.key);
}

/** For a pair that the app asks for. */
export function openingByKey({ settings }: Core, jkt: string | null | undefined): Opening {
  const { assignment } = settings.naming;
  if (jkt && settings.dpop === 'off')
    throw new RetokenError('invalid_request', `jkt needs ${assignment('dpop', 'on')}.`);
  if (!jkt && settings.dpop === 'required')
    throw new RetokenError(
      'invalid_request',
      `With ${assignment('dpop', 'required')}, a pair needs jkt, the thumbprint of the client's key.`,
    );
  return jkt ? { terms: { ...USUAL_TERMS, key: jkt } } : {};
}

export function needsProof(why: string): RetokenError {
  return atGrant(
    new BadProof(`${why}. Send a proof in the header DPoP; the client has the option dpop for that.`),
  );
}

export const otherKey = (): RetokenError =>
  atGrant(
    new BadProof(
      'The session is bound to another key than that of this proof. If its key is gone, log in again.',
      'key',
    ),
  );

export function needsNonce({ sessionSecrets, clock }: Core): RetokenError {
  return new RetokenError('use_dpop_nonce', 'Send the request again, with the DPoP-Nonce in its proof.', {
    nonce: makeStamp(sessionSecrets, ANY, clock()),
  });
}

export function needsAnswer({ sessionSecrets, clock }: Core, session: Session, old: number): RetokenError {
  const stamps = [ANY, challengeTopic(session, old)].map((topic) =>
    makeStamp(sessionSecrets, topic, clock()),
  );
  return new RetokenError(
    'use_dpop_nonce',
    'The refresh token was used. If you have no newer one, send it again, with the DPoP-Nonce in its proof.',
    { nonce: stamps.join('~'), superseded: old },
  );
}
