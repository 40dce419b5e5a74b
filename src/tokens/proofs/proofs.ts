import { type Clock, type Seconds, toSeconds } from '../../base/time.js';
import { invalid } from '../access-token.js';
import type { Presented, Proof } from '../presented.js';
import { digestOf, proofReader, type SignedProof } from './read.js';
import { atGrant, BadProof, badProof, ProofNeeded } from './refusals.js';
import { createSpentProofs, PROOF_WINDOW } from './spent.js';

/** Judges proofs of possession (RFC 9449). It does no I/O. */
export interface Proofs {
  /** Throws unless a genuine token has come as it must: with a proof by `key` if it is bound to one, and else with none. */
  demand(key: string | undefined, presented: Presented): void;
  /** For a login or a refresh. `timeOfNonce` gives the time of a nonce that is still good, which replaces the proof's own. */
  forGrant(proof: Proof, timeOfNonce: (nonce: string) => Seconds | undefined): Holder;
}

/** Whoever has asked for a pair with a proof. */
export interface Holder {
  key: string;
  /** Only if it is good. */
  nonce: string | undefined;
  /** By its nonce, or by its own time. */
  isRecent: boolean;
}

/** Anyone can send a proof for a login, so those have a memory of their own. */
const CAPACITY = { ofRequests: 500_000, ofGrants: 100_000 };

const used = (): BadProof => badProof('It has been used. Make one for each request', 'used');

export function createProofs(clock: Clock): Proofs {
  const read = proofReader();
  const [ofRequests, ofGrants] = [
    createSpentProofs(CAPACITY.ofRequests),
    createSpentProofs(CAPACITY.ofGrants),
  ];
  /** A request may pass several guards, and its proof is spent at the first. */
  const spentOn = new WeakMap<object, string | undefined>();

  function spend({ key, claims }: SignedProof, { text, sameRequest = [], isAhead }: Proof): void {
    if (sameRequest.some((each) => spentOn.get(each) === text)) return;
    const now = toSeconds(clock());
    const fault = ofRequests.spend(`${isAhead ? '>' : ''}${key}.${claims.jti}`, claims.iat, now);
    if (fault === 'used') throw used();
    if (fault) throw badProof(`Its iat is more than ${String(PROOF_WINDOW)} seconds from now`, fault);
    if (typeof claims.exp === 'number' && claims.exp <= now) throw badProof('It has expired');
    for (const each of sameRequest) spentOn.set(each, text);
  }

  return {
    demand(key, { credential, proof, anyHolder }) {
      if (anyHolder || (key === undefined && (!proof || proof.isOptional))) return;
      if (key === undefined) throw invalid('It is bound to no key, so it takes no DPoP proof');
      if (!proof) throw new ProofNeeded();
      const signed = read(proof);
      if (signed.claims.ath !== digestOf(credential))
        throw badProof('Its ath is not the hash of this access token');
      if (signed.key !== key) throw badProof('The access token is bound to another key', 'key');
      spend(signed, proof);
    },
    forGrant(proof, timeOfNonce) {
      try {
        const { key, claims } = read(proof);
        const nonce = typeof claims.nonce === 'string' ? claims.nonce : '';
        const givenAt = timeOfNonce(nonce);
        const fault = ofGrants.spend(`${key}.${claims.jti}`, givenAt ?? claims.iat, toSeconds(clock()));
        if (fault === 'used') throw used();
        return { key, nonce: givenAt === undefined ? undefined : nonce, isRecent: !fault };
      } catch (error) {
        throw error instanceof BadProof ? atGrant(error) : error;
      }
    },
  };
}
