import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { createVerifier, RetokenError } from 'retoken/verifier';
import { serve } from '../serve.js';

const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const keys = [{ ...publicKey.export({ format: 'jwk' }), kid: 'one' }];
const { url } = await serve((_req, res) => res.end(JSON.stringify({ keys })));

const { verify, close } = await createVerifier({
  trust: {
    issuer: 'pool',
    audience: 'api',
    jwksUri: `${url}/keys`,
    mapClaims(claims) {
      if (claims.token_use !== 'access') throw new RetokenError('token_invalid', 'Send an access token.');
      return { name: claims.username, roles: claims.groups };
    },
  },
});

const signing = { algorithm: 'ES256', keyid: 'one', issuer: 'pool', audience: 'api', expiresIn: '1h' };
const signed = (claims) => jwt.sign({ sub: '7', username: 'ada', ...claims }, privateKey, signing);
const { name, roles } = await verify(signed({ token_use: 'access', groups: ['staff'] }));
assert.deepEqual([name, roles], ['ada', ['staff']]);
await assert.rejects(verify(signed({ token_use: 'id' })), { message: 'Send an access token.' });
await close();
