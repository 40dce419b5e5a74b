import { RetokenError } from '../base/errors.js';
import { type DecodedToken, decodeToken } from './claims.js';
import { importKey, publicMembersOf } from './public-jwk.js';
import { algorithmsOf, isSignedBy } from './signature.js';

/* The JWT in which a browser signs a challenge with its device's key (Device Bound Session Credentials). */

export const DEVICE_ALGORITHMS = ['ES256', 'RS256'];

export interface DeviceProof {
  /** The public JWK that has signed it. */
  key: string;
  challenge: string;
}

export const badDeviceProof = (reason: string): RetokenError =>
  new RetokenError('token_invalid', `The Secure-Session-Response is refused. ${reason}.`);

/** A registration brings its key. After that only the `registered` one counts. */
export function readDeviceProof(text: string, registered?: string): DeviceProof {
  const { header, claims } = decode(text);
  const { typ, alg, jwk, crit } = header;
  if (typ !== 'dbsc+jwt' || crit !== undefined)
    throw badDeviceProof('Its typ must be dbsc+jwt, with no crit');
  if (typeof alg !== 'string' || !DEVICE_ALGORITHMS.includes(alg))
    throw badDeviceProof('Its alg must be ES256 or RS256');
  if (typeof claims.jti !== 'string') throw badDeviceProof('It needs the challenge as jti');

  const members = publicMembersOf(registered === undefined ? jwk : JSON.parse(registered), badDeviceProof);
  const material = importKey(members, badDeviceProof);
  if (!isSignedBy(text, alg, { material, algorithms: algorithmsOf(material) }))
    throw badDeviceProof("It is not signed with the device's key");
  return { key: JSON.stringify(members), challenge: claims.jti };
}

function decode(text: string): DecodedToken {
  try {
    return decodeToken(text);
  } catch {
    throw badDeviceProof('It must be one JWT, of no more than 8 KiB');
  }
}
