import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { RetokenError } from 'retoken';
import { createTestAuth } from 'retoken/testing';

const secret = 'a-shared-secret-of-32-bytes-or-more';
const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const oldSessions = new Map([['old-1', { sub: 'user-9', roles: ['staff'], shop: 3 }]]);

const auth = await createTestAuth({
  logLevel: 'silent',
  trust: [
    { issuer: 'partner', audience: 'api', secret, mapClaims: ({ sub }, tag = 'p') => ({ sub: tag + sub }) },
    { issuer: 'pem', audience: ['api', 'web'], publicKey: publicKey.export({ type: 'spki', format: 'pem' }) },
    { issuer: 'jwk', audience: 'api', publicKey: publicKey.export({ format: 'jwk' }) },
    { issuer: 'object', audience: 'api', publicKey },
    {
      secret: Buffer.from('short'),
      allowWeakKey: true,
      unsafeIgnoreIssuer: true,
      unsafeIgnoreAudience: true,
      unsafeIgnoreExpiration: true,
      mapClaims: async ({ id }) => ({ sub: id }),
    },
  ],
  validators: [
    (token) => {
      if (token === 'old-2') throw new RetokenError('token_revoked', 'Logged out.');
    },
    async (token, table = oldSessions) => table.get(token),
  ],
});

const signed = (issuer, key, algorithm) =>
  jwt.sign({ sub: '1', role: 'buyer' }, key, { issuer, algorithm, audience: 'api', expiresIn: '1h' });
const partner = await auth.verify(signed('partner', secret, 'HS256'));
assert.deepEqual([partner.sub, partner.roles], ['p1', ['buyer']]);
for (const issuer of ['pem', 'jwk', 'object'])
  assert.equal((await auth.verify(signed(issuer, privateKey, 'ES256'))).iss, issuer);
assert.equal((await auth.verify(jwt.sign({ id: 7 }, 'short'))).sub, '7');
await assert.rejects(auth.verify(signed('stranger', secret, 'HS256')), { code: 'token_invalid' });

assert.equal((await auth.verify('old-1')).shop, 3);
await assert.rejects(auth.verify('old-2'), { code: 'token_revoked' });
await auth.close();
