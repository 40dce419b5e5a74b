import { RetokenError } from '../../base/errors.js';

/**
 * The faults that a client can do something about.
 * - `time`: the proof is too old or too new
 * - `used`: it has come before, so its request may have been done
 * - `key`: the token is bound to another key
 * - `get`: it is for another request, and this one is a GET, as after a redirect
 */
export type ProofFault = 'time' | 'used' | 'key' | 'get';

export class BadProof extends RetokenError {
  constructor(
    message: string,
    readonly fault?: ProofFault,
  ) {
    super('invalid_dpop_proof', message);
  }
}

/** A bound token that has come as a bearer token. */
export class ProofNeeded extends RetokenError {
  constructor() {
    super(
      'token_invalid',
      'The access token is bound to a key (cnf.jkt). Send it with the scheme DPoP, and a proof.',
    );
  }
}

export function badProof(why: string, fault?: ProofFault): BadProof {
  return new BadProof(`The DPoP proof is not valid. ${why}.`, fault);
}

/** Where a pair is asked for, it is a 400 (RFC 9449, section 5). Clients take a 401 there for the end of their session. */
export function atGrant(refusal: BadProof): BadProof {
  return Object.assign(refusal, { status: 400 });
}
