// A server with no framework, and a handler of fetch requests.
import assert from 'node:assert/strict';
import { forExpress } from 'retoken/express';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const auth = await createTestAuth({ policies: { reads: (_user, request) => request.method === 'GET' } });
const { check } = auth;
const routes = forExpress(auth).routes();
const call = await serve((req, res) =>
  routes(req, res, async () => {
    const verdict = await check(req, { role: 'staff' });
    if (!verdict.ok) return res.writeHead(verdict.status, verdict.headers).end(JSON.stringify(verdict.body));
    res.writeHead(200, verdict.headers).end(verdict.user.name);
  }),
);

const token = await auth.tokenFor({ subject: 'ada', roles: ['staff'], claims: { shop: 3 } });
assert.equal((await call('/auth/me', { token })).body.sub, 'ada');
assert.equal((await call('/', { token })).body, 'ada');
assert.equal((await call('/')).body.error, 'token_missing');

const guest = new Request('https://example.com/about');
const request = new Request(guest, { headers: { Authorization: `Bearer ${token}` } });
const wanted = { audience: 'api', claims: { shop: 3 }, has: 'shop', maxAge: '5m', policy: 'reads' };
assert.equal((await check(request, wanted)).token, token);
assert.equal((await Promise.resolve(guest).then(check)).error.code, 'token_missing');
for (const options of [{ optional: true }, { except: 'GET /about' }]) {
  const { ok, user } = await check(guest, options);
  assert.deepEqual([ok, user], [true, undefined]);
}
auth.advance('15m');
const renewed = await check(request);
assert.equal(renewed.headers.ReToken, renewed.token);
await auth.close();
