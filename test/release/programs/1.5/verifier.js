// Second services, which hear of revocations from the first.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import Koa from 'koa';
import { createRetoken } from 'retoken';
import { createVerifier } from 'retoken/verifier';
import { serve } from '../serve.js';

const verifierKey = 'a-verifier-key-of-32-characters-or-more';
const signingKey = 'a-signing-key-of-32-characters-or-more';
writeFileSync('verifier.key', verifierKey);
writeFileSync('signing.key', signingKey);
const auth = await createRetoken({ verifierKeyFile: 'verifier.key', signingKey });
const service = `${(await serve(new Koa().use(auth.routes({ prefix: '/api' })))).url}/api`;

const own = { name: 'orders', audience: 'api', staleLimit: '10s', clockSkew: 2, renewalHeader: 'X-Renewed' };
const verifiers = await Promise.all(
  [
    { service, verifierKey, signingKey, ...own },
    { service: new URL(service), verifierKeyFile: 'verifier.key', signingKeyFile: 'signing.key' },
    { service, verifierKey, follow: false, unsafeAllowHttp: true },
  ].map(createVerifier),
);

const { access_token: token } = await auth.issue({ subject: 'ada' });
const request = new Request('https://example.com', { headers: { Authorization: `Bearer ${token}` } });
for (const { check } of verifiers) assert.equal((await check(request)).user.sub, 'ada');

const [{ verify, watch }] = verifiers;
const user = await verify(token);
const ended = new Promise((resolve) => watch(user, resolve));
await auth.revoke({ subject: 'ada' });
for (const { check } of verifiers) assert.equal((await check(request)).error.code, 'token_revoked');
assert.equal(await ended, 'revoked');

await Promise.all(verifiers.map(({ close }) => close()));
await auth.close();
