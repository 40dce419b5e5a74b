import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { listen } from './http.js';

export const SHARED_SECRET = 'a secret that another issuer shares with us, 64 bytes for HS512 ..';
export const PARTNER = { issuer: 'https://partner.example.com', audience: 'orders' };

export const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
export const inSeconds = (seconds) => Math.floor(Date.now() / 1000) + seconds;

/** A token of `PARTNER`, made by jose. A claim that is `undefined` is left out. */
export function partnerToken(claims, { key = SHARED_SECRET, ...header } = {}) {
  const usual = { iss: PARTNER.issuer, aud: PARTNER.audience, sub: 'partner-1', exp: inSeconds(3600) };
  return new SignJWT({ ...usual, ...claims })
    .setProtectedHeader({ alg: 'HS256', ...header })
    .sign(typeof key === 'string' ? Buffer.from(key) : key);
}

/** A token that no library would make. `sign` gets the signed bytes. */
export function handMade(header, claims, sign) {
  const signed = `${encode(header)}.${encode(claims)}`;
  return `${signed}.${sign(Buffer.from(signed)).toString('base64url')}`;
}

/** A new ES256 key, as a JWKS lists it, and the header and key with which `partnerToken` signs. */
export function newKey() {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const kid = randomUUID();
  return {
    jwk: { ...publicKey.export({ format: 'jwk' }), kid },
    signing: { alg: 'ES256', kid, key: privateKey },
  };
}

/**
 * An authority for `PARTNER` that a test can change: its `keys`, its `document`, or, with `answer(req, res)`,
 * everything. `requests` lists the paths that were asked for.
 */
export async function startAuthority(t) {
  const key = newKey();
  const authority = { key, keys: [key.jwk], document: {}, requests: [] };
  const { url } = await listen(t, (req, res) => {
    authority.requests.push(req.url);
    if (authority.answer) return authority.answer(req, res);
    const body = {
      '/.well-known/openid-configuration': {
        issuer: PARTNER.issuer,
        jwks_uri: `${url}/keys`,
        ...authority.document,
      },
      '/keys': { keys: authority.keys },
    }[req.url];
    res.writeHead(body ? 200 : 404).end(JSON.stringify(body));
  });
  return Object.assign(authority, {
    url,
    trust: { ...PARTNER, authority: url },
    fetches: () => authority.requests.filter((path) => path.includes('openid-configuration')).length,
  });
}
