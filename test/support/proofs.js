// Keys and DPoP proofs, made with node:crypto alone, so that a test can break any one part.
import { constants, generateKeyPairSync, hash, randomUUID, sign } from 'node:crypto';
import { handMade } from './issuers.js';

const KINDS = {
  ES256: ['ec', { namedCurve: 'P-256' }, { dsaEncoding: 'ieee-p1363' }],
  PS256: ['rsa', { modulusLength: 2048 }, { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 }],
  RS256: ['rsa', { modulusLength: 2048 }],
  Ed25519: ['ed25519'],
};

export const digestOf = (text) => hash('sha256', text, 'base64url');

export function newProofKey(alg = 'ES256', size) {
  const [type, usualSize, scheme] = KINDS[alg];
  const { publicKey, privateKey } = generateKeyPairSync(type, size ?? usualSize);
  const jwk = publicKey.export({ format: 'jwk' });
  return {
    alg,
    jwk,
    privateKey,
    jkt: digestOf(JSON.stringify(jwk, Object.keys(jwk).sort())),
    sign: (bytes) => sign(type === 'ed25519' ? null : 'sha256', bytes, { key: privateKey, ...scheme }),
  };
}

/** `now` is in milliseconds. `header` and `claims` replace what would be right. */
export function proofBy(key, { method = 'GET', url, token, now = Date.now(), nonce, header, claims }) {
  return handMade(
    { typ: 'dpop+jwt', alg: key.alg, jwk: key.jwk, ...header },
    {
      ...{ jti: randomUUID(), htm: method, htu: url, iat: Math.floor(now / 1000) },
      ...{ ath: token && digestOf(token), nonce, ...claims },
    },
    key.sign,
  );
}

export const boundHeaders = (token, proof) => ({ Authorization: `DPoP ${token}`, DPoP: proof });

/** A client of `api` that proves `key`. The last argument of each call goes to `proofBy`, but for its `headers` and `json`. */
export function holderAt({ api, clock = Date.now }, key = newProofKey()) {
  const proof = (method, path, more) =>
    proofBy(key, { method, url: api.url + path.split('?')[0], now: clock(), ...more });

  const send = (method, path, token, { headers, json, ...more } = {}) =>
    api.send(method, path, {
      json,
      headers: { ...boundHeaders(token, proof(method, path, { token, ...more })), ...headers },
    });

  const ask = (path, json, { headers, ...more } = {}) =>
    api.post(path, json, { headers: { DPoP: proof('POST', path, more), ...headers } });

  /** It answers one nonce, as a standard client does. */
  async function refresh(refresh_token, { retryKey, json } = {}) {
    const headers = retryKey && { 'Idempotency-Key': retryKey };
    const first = await ask('/auth/refresh', { refresh_token, ...json }, { headers });
    const nonce = first.headers.get('DPoP-Nonce');
    return nonce ? ask('/auth/refresh', { refresh_token, ...json }, { headers, nonce }) : first;
  }

  return { key, jkt: key.jkt, proof, send, ask, refresh, get: (...args) => send('GET', ...args) };
}
