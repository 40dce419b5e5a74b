// The checks of RFC 9449, section 4.3, each broken alone, and what they cost in memory.
import { createHmac } from 'node:crypto';
import { getRequestListener } from '@hono/node-server';
import test from 'ava';
import express from 'express';
import { Hono } from 'hono';
import { forExpress } from 'retoken/express';
import { forHono } from 'retoken/hono';
import { createSpentProofs } from '../../dist/tokens/proofs/spent.js';
import { startApp } from '../support/app.js';
import { listen } from '../support/http.js';
import { encode, handMade } from '../support/issuers.js';
import { boundHeaders, digestOf, holderAt, newProofKey, proofBy } from '../support/proofs.js';
import { rawRequest } from '../support/service-app.js';

async function start(t, options, how, key) {
  const started = await startApp(t, { dpop: 'on', ...options }, how);
  const holder = holderAt(started, key);
  const pair = await started.auth.issue({ subject: 'user-1', jkt: holder.jkt });
  const token = pair.access_token;
  const show = (proof, path = '/orders') =>
    started.api.get(path, undefined, { headers: boundHeaders(token, proof) });
  return { ...started, holder, pair, token, show };
}

for (const alg of ['ES256', 'PS256', 'RS256', 'Ed25519']) {
  test(`a proof with ${alg} is accepted, once`, async (t) => {
    const { holder, token, show } = await start(t, {}, undefined, newProofKey(alg));
    const proof = holder.proof('GET', '/orders', { token });
    t.like(await show(proof), { status: 200, body: { sub: 'user-1', cnf: { jkt: holder.jkt } } });
    t.like(await show(proof), { status: 401, body: { error: 'invalid_dpop_proof', proof_fault: 'used' } });
  });
}

const STRANGER = newProofKey();

/** Each gets `right(changes)`, which makes a proof. */
const BROKEN = {
  'none at all': [/has none/, () => ''],
  'no JWT': [/not a JWT/, () => 'a.b'],
  'claims that are no object': [/not a JWT/, (right) => right().replace(/\.[^.]+\./, `.${encode([])}.`)],
  ...Object.fromEntries(
    ['jti', 'htm', 'htu', 'iat'].map((name) => [
      `no ${name}`,
      [/It needs/, (right) => right({ claims: { [name]: undefined } })],
    ]),
  ),
  'an iat that is text': [
    /It needs/,
    (right, { clock }) => right({ claims: { iat: String(clock() / 1000) } }),
  ],
  'another typ': [/typ/, (right) => right({ header: { typ: 'JWT' } })],
  'the alg none': [/alg must/, (right) => right({ header: { alg: 'none' } }).replace(/[^.]+$/, '')],
  'a shared secret': [
    /alg must/,
    (right) =>
      handMade(
        { typ: 'dpop+jwt', alg: 'HS256', jwk: { kty: 'oct', k: 'c2VjcmV0' } },
        JSON.parse(Buffer.from(right().split('.')[1], 'base64url')),
        (bytes) => createHmac('sha256', 'secret').update(bytes).digest(),
      ),
  ],
  "an alg that is not its key's": [/signature/, (right) => right({ header: { alg: 'RS256' } })],
  'a critical extension': [/crit/, (right) => right({ header: { crit: ['b64'] } })],
  'no jwk': [/jwk must/, (right) => right({ header: { jwk: undefined } })],
  'a point that is not on the curve': [
    /not a valid key/,
    (right, { holder }) => right({ header: { jwk: { ...holder.key.jwk, y: holder.key.jwk.x } } }),
  ],
  "a stranger's signature": [
    /signature/,
    (_, { holder, api, token, clock }) =>
      proofBy({ ...holder.key, sign: STRANGER.sign }, { url: `${api.url}/orders`, token, now: clock() }),
  ],
  'a private key': [
    /private/,
    (right, { holder }) => right({ header: { jwk: holder.key.privateKey.export({ format: 'jwk' }) } }),
  ],
  'another method': [/another request/, (right) => right({ method: 'POST' })],
  'another path': [/another request/, (right, { api }) => right({ url: `${api.url}/orders/` })],
  'another host': [/another request/, (right) => right({ url: 'http://other.test/orders' })],
  'a path alone': [/another request/, (right) => right({ url: '/orders' })],
  'an iat 61 seconds ago': [/iat is more/, (right, { clock }) => right({ now: clock() - 61_000 })],
  'an iat 61 seconds ahead': [/iat is more/, (right, { clock }) => right({ now: clock() + 61_000 })],
  'an exp that has passed': [/expired/, (right) => right({ claims: { exp: 1 } })],
  'no ath': [/ath/, (right) => right({ claims: { ath: undefined } })],
  "another token's ath": [/ath/, (right) => right({ claims: { ath: digestOf('other') } })],
  'another key': [
    /another key/,
    (_, started) => holderAt(started, STRANGER).proof('GET', '/orders', started),
  ],
  'over 8 KiB': [/8 KiB/, (right) => right({ claims: { padding: 'x'.repeat(6000) } })],
};

test('each fault of a proof is refused by name, gets no renewal, and ends nothing', async (t) => {
  const started = await start(t);
  const { holder, token, show, clock } = started;
  const right = (changes) => holder.proof('GET', '/orders', { token, ...changes });
  clock.advance('15m');
  // From here on the key is in the cache, and the token's successor is remembered.
  t.truthy((await show(right())).renewal);
  for (const [fault, [message, make]] of Object.entries(BROKEN)) {
    const answer = await show(make(right, started));
    t.like(answer, { status: 401, error: 'invalid_dpop_proof', renewal: null }, fault);
    t.regex(answer.body.error_description, message, fault);
    t.regex(
      answer.headers.get('WWW-Authenticate'),
      /^DPoP .*error="invalid_dpop_proof".* algs="ES256 /,
      fault,
    );
  }
  t.is((await show(right())).status, 200);
});

test('two DPoP headers are refused, even if both are good', async (t) => {
  const { api, holder, token } = await start(t);
  const lines = ['GET /orders HTTP/1.1', `Host: ${new URL(api.url).host}`, `Authorization: DPoP ${token}`];
  const proof = () => `DPoP: ${holder.proof('GET', '/orders', { token })}`;
  t.regex((await rawRequest(api.url, ...lines, proof(), proof())).body, /Send one, and no more/);
  t.is((await rawRequest(api.url, ...lines, proof())).status, 200);
});

test('a proof over 8 KiB is refused unread', async (t) => {
  const { show } = await start(t);
  t.regex((await show('?'.repeat(8193))).body.error_description, /longer than 8 KiB/);
  t.regex((await show('?'.repeat(8192))).body.error_description, /not a JWT/);
});

test('a weak RSA key is refused, even if the session is bound to it', async (t) => {
  const { holder, token } = await start(t, {}, undefined, newProofKey('RS256', { modulusLength: 1024 }));
  t.regex((await holder.get('/orders', token)).body.error_description, /2048/);
});

test('a proof is good for 60 seconds either side, and its jti once, whatever else changes', async (t) => {
  const { holder, token, clock } = await start(t);
  for (const off of [-60_000, 60_000])
    t.is((await holder.get('/', token, { now: clock() + off })).status, 200);
  const claims = { jti: 'the-same' };
  t.is((await holder.get('/', token, { claims })).status, 200);
  clock.advance('10m');
  t.is((await holder.get('/other', token, { claims })).body.proof_fault, 'used');
});

test('the query, the spelling of the host and of escapes, and TLS at a proxy make no difference', async (t) => {
  const { api, holder, token } = await start(t);
  for (const [path, url] of [
    ['/orders?page=2', `${api.url}/orders`],
    ['/orders', `${api.url}/orders?page=2#top`],
    ['/orders', `${api.url.toUpperCase()}/orders`],
    ['/caf%c3%a9/%7Eme', `${api.url}/caf%C3%A9/~me`],
    ['/orders', `${api.url.replace('http', 'https')}/orders`],
    ['/a%5B1%5D%21', `${api.url}/a[1]!`],
    ['/', api.url],
  ])
    t.is((await holder.get(path, token, { url })).status, 200, url);
  t.is((await holder.get('/a%2Fb', token, { url: `${api.url}/a/b` })).status, 401);
  const proof = holder.proof('GET', '/orders', { token });
  const lines = [`Host: ${new URL(api.url).host}`, `Authorization: DPoP ${token}`, `DPoP: ${proof}`];
  t.is((await rawRequest(api.url, 'GET /files/../orders HTTP/1.1', ...lines)).status, 401);
});

test('X-Forwarded-* count only with trustProxy, and publicOrigins before them', async (t) => {
  const headers = {
    'X-Forwarded-Host': 'shop.test',
    'X-Forwarded-Proto': 'https',
    'X-Forwarded-Prefix': '/api',
  };
  for (const [options, good] of [
    [{}, 'own'],
    [{ trustProxy: 1 }, 'https://shop.test/api/orders'],
    [{ trustProxy: 1, publicOrigins: ['https://a.test', 'https://b.test'] }, 'https://b.test/api/orders'],
  ]) {
    const { api, holder, token } = await start(t, options);
    for (const url of [
      'own',
      'http://shop.test/api/orders',
      'https://shop.test/api/orders',
      'https://b.test/api/orders',
    ]) {
      const answer = await holder.get('/orders', token, {
        headers,
        url: url.replace('own', `${api.url}/orders`),
      });
      t.is(answer.status, url === good ? 200 : 401, `${JSON.stringify(options)} ${url}`);
    }
  }
});

test('a bound token needs the scheme DPoP, and one that is not bound may not use it', async (t) => {
  const { api, auth, holder, token, clock } = await start(t);
  clock.advance('15m');
  const DPoP = holder.proof('GET', '/orders', { token });
  const asBearer = await api.get('/orders', token, { headers: { DPoP } });
  t.like(asBearer, { status: 401, error: 'token_invalid', renewal: null });
  t.regex(asBearer.headers.get('WWW-Authenticate'), /^DPoP .*error="invalid_token"/);

  const plain = (await auth.issue({ subject: 'user-2' })).access_token;
  t.is((await holder.get('/orders', plain)).error, 'token_invalid');
  t.is((await api.get('/orders', plain, { headers: { DPoP } })).status, 200);
  t.regex((await api.get('/orders')).headers.get('WWW-Authenticate'), /^Bearer realm="retoken", DPoP algs="/);
});

test('it works with a header, a scheme or a getToken of the app', async (t) => {
  for (const scheme of ['', 'Token', 'DPoP']) {
    const { api, auth, holder, token } = await start(t, { header: 'X-Auth', scheme });
    const send = (value, DPoP = '') => api.get('/', undefined, { headers: { 'X-Auth': value, DPoP } });
    t.is((await send(`DPoP ${token}`, holder.proof('GET', '/', { token }))).status, 200, scheme);
    t.is((await send(`${scheme} ${token}`)).status, 401, scheme);
    t.is(
      (await send(`${scheme} ${await auth.issue({ subject: 'u' }).then((pair) => pair.access_token)}`))
        .status,
      200,
    );
  }
  const { api, holder, token } = await start(t, { getToken: (ctx) => ctx.query.token });
  const headers = { DPoP: holder.proof('GET', '/', { token }) };
  t.is((await api.get(`/?token=${token}`)).status, 401);
  t.is((await api.get(`/?token=${token}`, undefined, { headers })).status, 200);
});

test('an app that checks proofs of its own, beside getToken, keeps its tokens and its cnf', async (t) => {
  const started = await startApp(t, { getToken: (ctx) => ctx.get('Authorization').split(' ')[1] });
  const holder = holderAt(started);
  const pair = await started.auth.issue({ subject: 'user-1', claims: { cnf: { jkt: holder.jkt } } });
  t.like(await holder.get('/', pair.access_token), { status: 200, body: { cnf: { jkt: holder.jkt } } });
});

test('a proof names the request as it came, before a mount or a method override', async (t) => {
  const { auth, holder, token, clock } = await start(t);
  const hono = new Hono().use(forHono(auth).protect()).all('/orders', (c) => c.text('done'));
  const override = (req, _res, next) => (
    Object.assign(req, { originalMethod: req.method, method: 'PUT' }),
    next()
  );
  for (const app of [
    getRequestListener(new Hono().mount('/api', hono.fetch).fetch, { overrideGlobalObjects: false }),
    express().use('/api', getRequestListener(hono.fetch, { overrideGlobalObjects: false })),
    express().use(override, forExpress(auth).protect(), (_req, res) => res.send('done')),
  ]) {
    const api = await listen(t, app);
    const { send } = holderAt({ api, clock }, holder.key);
    t.is((await send('POST', '/api/orders', token)).body, 'done');
    t.is((await send('POST', '/api/orders', token, { url: `${api.url}/orders` })).status, 401);
  }
});

test('a proof for another address gets the advice that fits', async (t) => {
  const { api, holder, token } = await start(t);
  for (const [url, advice] of [
    ['https://other.test/orders', /orders\. If .* publicOrigins and trustProxy\.$/],
    [`${api.url}/api/orders`, /takes a part off the path/],
    [`${api.url}/other`, /orders\.$/],
  ])
    t.regex((await holder.get('/orders', token, { url })).body.error_description, advice);
});

test('an open route takes a read with a bad proof for a guest, and refuses such a write', async (t) => {
  const mount = (app, auth) =>
    app.use(auth.protect({ optional: true })).use((ctx) => void (ctx.body = ctx.state.user?.sub ?? 'guest'));
  const { api, holder, token } = await start(t, {}, { mount });
  const read = await holder.get('/', token, { now: 0 });
  t.deepEqual([read.body, read.headers.get('Token-Ignored')], ['guest', 'invalid_dpop_proof']);
  t.like(await holder.send('POST', '/', token, { now: 0 }), { status: 401, body: { proof_fault: 'time' } });
  const asBearer = await api.post('/', {}, { token });
  t.deepEqual([asBearer.body, asBearer.headers.get('Token-Ignored')], ['guest', 'token_invalid']);
});

test('one request may pass several guards with its one proof', async (t) => {
  const mount = (app, auth) =>
    app
      .use(auth.protect({ optional: true }))
      .use(auth.routes())
      .use(auth.protect())
      .use(
        async (ctx) =>
          void (ctx.body = { ok: (await auth.check(ctx.req)).ok && (await auth.check(ctx.request)).ok }),
      );
  const { holder, token } = await start(t, {}, { mount });
  t.deepEqual((await holder.get('/orders', token)).body, { ok: true });
  t.is((await holder.get('/auth/me', token)).body.sub, 'user-1');
});

test('verify takes a proof for a socket, and headers alone take no bound token', async (t) => {
  const { auth, holder, token, clock } = await start(t);
  const url = 'wss://app.test/live';
  const proofFor = (url) => proofBy(holder.key, { url, token, now: clock() });
  const proof = proofFor('https://app.test/live');
  t.is((await auth.verify(token, { proof, method: 'GET', url })).sub, 'user-1');
  t.is((await auth.verify(token, { proof: proofFor(url), url: new URL(url) })).sub, 'user-1');
  for (const [options, code] of [
    [undefined, 'token_invalid'],
    [{ proof: undefined, url }, 'token_invalid'],
    [{ proof, url }, 'invalid_dpop_proof'],
    [{ proof: { length: 1 }, url }, 'invalid_dpop_proof'],
    [{ proof: proofFor('wss://app.test/other'), url }, 'invalid_dpop_proof'],
    [{ proof: proofFor(url) }, 'invalid_request'],
    [{ proof: proofFor(url), url: '/live' }, 'invalid_request'],
  ])
    await t.throwsAsync(auth.verify(token, options), { code });
  const verdict = await auth.check(
    new Headers({ Host: 'app.test', ...boundHeaders(token, proofFor('http://app.test/')) }),
  );
  t.regex(verdict.error.message, /Give the whole request/);
});

test('the memory of used proofs is bounded, and a flood lets none through twice', (t) => {
  const spent = createSpentProofs(100);
  const accepted = [];
  for (let n = 0; n < 1000; n++) {
    const now = 1000 + Math.floor(n / 20);
    t.is(spent.spend(`proof-${n}`, now, now), undefined);
    accepted.push([`proof-${n}`, now]);
    t.true(spent.size() <= 100);
  }
  for (const [id, at] of accepted) t.is(spent.spend(id, at, 1049), 'used');
  t.is(spent.spend('proof-0', 1000, 1200), 'used');
  t.is(spent.spend('later', 1800, 1800), undefined);
  t.is(spent.size(), 1);

  for (let n = 1; n < 100; n++) spent.spend(`burst-${n}`, 1800, 1800);
  t.throws(() => spent.spend('one too many', 1800, 1800), { code: 'unavailable' });
  t.is(spent.spend('after the clock was set back', 500, 500), undefined);
});
