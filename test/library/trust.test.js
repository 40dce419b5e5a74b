import { createHmac, generateKeyPairSync, sign } from 'node:crypto';
import test from 'ava';
import jwt from 'jsonwebtoken';
import Koa from 'koa';
import koaJwt from 'koa-jwt';
import { startApp } from '../support/app.js';
import { claimsOf, listen } from '../support/http.js';
import { handMade, inSeconds, newKey, PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';

const BY_SECRET = { ...PARTNER, secret: SHARED_SECRET };
const INVALID = { status: 401, error: 'token_invalid' };
const RSA = generateKeyPairSync('rsa', { modulusLength: 2048 });
const RSA_PEM = RSA.publicKey.export({ type: 'spki', format: 'pem' });
const USUAL = claimsOf(await partnerToken());

const hmac = (key) => (signed) => createHmac('sha256', key).update(signed).digest();

async function trusting(t, trust, options) {
  const started = await startApp(t, { trust, ...options });
  return { ...started, ask: async (token) => started.api.get('/', await token) };
}

test('tokens that jose signs are accepted, with each algorithm', async (t) => {
  const curve = (namedCurve) => generateKeyPairSync('ec', { namedCurve });
  const pairs = [
    [RSA, 'RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
    [curve('P-256'), 'ES256'],
    [curve('P-384'), 'ES384'],
    [curve('P-521'), 'ES512'],
    [generateKeyPairSync('ed25519'), 'EdDSA', 'Ed25519'],
  ];
  const { ask } = await trusting(t, [
    BY_SECRET,
    ...pairs.map(([{ publicKey }]) => ({ ...PARTNER, publicKey })),
  ]);

  for (const [{ privateKey }, ...algorithms] of [[{}, 'HS256', 'HS384', 'HS512'], ...pairs]) {
    for (const alg of algorithms) {
      const token = await partnerToken({}, { alg, key: privateKey });
      t.like((await ask(token)).body, { sub: 'partner-1', name: 'partner-1', roles: [] }, alg);

      const [header, , signature] = token.split('.');
      const [, otherClaims] = (await partnerToken({ sub: 'partner-2' })).split('.');
      t.like(await ask(`${header}.${otherClaims}.${signature}`), INVALID, alg);
      t.like(await ask(token.replace(signature, signature.slice(0, 20))), INVALID, alg);
      t.like(await ask(token.replace(signature, '')), INVALID, alg);
    }
  }
});

test('a public key is read however it was saved', async (t) => {
  const token = await partnerToken({}, { alg: 'RS256', key: RSA.privateKey });
  for (const publicKey of [
    RSA_PEM,
    RSA_PEM.replaceAll('\n', '\\n'),
    RSA_PEM.replaceAll('\n', '\n    '),
    Buffer.from(`\ufeff${RSA_PEM.replaceAll('\n', '\r\n')}`),
    Buffer.from(`\ufeff${RSA_PEM}`, 'utf16le'),
    RSA.publicKey.export({ format: 'jwk' }),
  ])
    t.is((await (await trusting(t, { ...PARTNER, publicKey })).ask(token)).status, 200);
});

test('alg none is refused in any spelling', async (t) => {
  const { ask } = await trusting(t, BY_SECRET);
  for (const alg of ['none', 'None', undefined, ['HS256'], 'constructor']) {
    for (const signer of [() => Buffer.alloc(0), hmac(SHARED_SECRET)]) {
      const answer = await ask(handMade({ alg }, USUAL, signer));
      t.like(answer, INVALID);
      t.regex(answer.body.error_description, /unsigned, or its algorithm is unknown/);
    }
  }
});

test('a key verifies only with its own algorithms, so a public key is no HS256 secret', async (t) => {
  const { ask } = await trusting(t, {
    ...PARTNER,
    publicKey: { ...RSA.publicKey.export({ format: 'jwk' }), alg: 'RS256' },
  });
  t.like(await ask(handMade({ alg: 'HS256' }, USUAL, hmac(RSA_PEM))), INVALID);
  t.like(await ask(partnerToken({}, { alg: 'PS256', key: RSA.privateKey })), INVALID);
});

test("a key in the token's own header is never used", async (t) => {
  const { ask } = await trusting(t, { ...PARTNER, publicKey: newKey().jwk });
  const { jwk, signing } = newKey();
  t.like(await ask(partnerToken({}, { ...signing, jwk })), INVALID);
});

test('a signature has one spelling', async (t) => {
  const { ask } = await trusting(t, BY_SECRET);
  const token = await partnerToken();
  const respelt = token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
  t.like(await ask(respelt), INVALID);
});

test('a wrong or missing issuer, audience, expiry or subject is refused', async (t) => {
  const { ask } = await trusting(t, BY_SECRET);
  t.is((await ask(partnerToken({ aud: ['other', 'orders'] }))).status, 200);
  for (const claims of [
    { iss: 'https://partner.example.com/' },
    { iss: undefined },
    { aud: 'api' },
    { aud: 'reorders' },
    { aud: [] },
    { aud: undefined },
    { exp: undefined },
    { sub: undefined },
    { sub: '' },
  ])
    t.like(await ask(partnerToken(claims)), INVALID, Object.entries(claims).join());
  for (const exp of [null, 'never', {}])
    t.like(await ask(handMade({ alg: 'HS256' }, { ...USUAL, exp }, hmac(SHARED_SECRET))), INVALID);
});

test('a token of another type, or one that demands an extension, is refused', async (t) => {
  const { ask } = await trusting(t, BY_SECRET);
  for (const typ of ['JWT', 'at+jwt', 'application/at+JWT'])
    t.is((await ask(partnerToken({}, { typ }))).status, 200);
  for (const header of [{ typ: 'logout+jwt' }, { typ: ['JWT'] }, { crit: ['b64'], b64: true }])
    t.like(await ask(handMade({ alg: 'HS256', ...header }, USUAL, hmac(SHARED_SECRET))), INVALID);
});

test("one issuer's key does not sign for another issuer", async (t) => {
  const other = { issuer: 'other', audience: 'orders', secret: SHARED_SECRET.toUpperCase() };
  const { ask } = await trusting(t, [BY_SECRET, other]);
  t.is((await ask(partnerToken({ iss: 'other' }, { key: other.secret }))).status, 200);
  t.like(await ask(partnerToken({}, { key: other.secret })), INVALID);
});

test('a trusted token gets the clock skew, but no renewal and no grace', async (t) => {
  const { ask, clock } = await trusting(t, BY_SECRET);
  const now = clock() / 1000;
  t.like(await ask(partnerToken({ nbf: now + 6 })), INVALID);

  const token = await partnerToken({ nbf: now + 5, exp: now + 60 });
  t.like(await ask(token), { status: 200, renewal: null });
  clock.advance('64s');
  t.like(await ask(token), { status: 200, renewal: null });
  clock.advance('1s');
  t.like(await ask(token), { status: 401, error: 'token_expired' });
});

test("a trusted token's iat is ignored, whatever it holds", async (t) => {
  const { ask, clock } = await trusting(t, BY_SECRET);
  const withClaims = (claims) =>
    ask(handMade({ alg: 'HS256' }, { ...USUAL, ...claims }, hmac(SHARED_SECRET)));
  for (const iat of ['3/2/2026 10:20:00 AM', clock(), String(clock()), clock() / 1000 + 6, null, [1], {}]) {
    const { status, body } = await withClaims({ iat });
    t.deepEqual([status, body.iat], [200, iat]);
    t.is((await withClaims({ iat, exp: 1 })).error, 'token_expired');
  }
});

test("a route's audience narrows the audiences of an entry, and never widens them", async (t) => {
  const { auth } = await trusting(t, { ...BY_SECRET, audience: ['orders', 'billing'] });
  const forOrders = await partnerToken();
  t.is((await auth.verify(forOrders)).sub, 'partner-1');
  await t.throwsAsync(auth.verify(forOrders, { audience: 'billing' }), { code: 'token_invalid' });
  t.truthy(await auth.verify(await partnerToken({ aud: 'billing' }), { audience: 'billing' }));
  const forAdmin = await partnerToken({ aud: ['orders', 'admin'] });
  await t.throwsAsync(auth.verify(forAdmin, { audience: 'admin' }), { code: 'token_invalid' });
});

const SOAP = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims';
const ROLE = 'http://schemas.microsoft.com/ws/2008/06/identity/claims/role';
const XML_DSIG = 'http://www.w3.org/2001/04/xmldsig-more';

test("ASP.NET's names for algorithms are understood, for the right kind of key", async (t) => {
  const bySecret = await trusting(t, BY_SECRET);
  const byKey = await trusting(t, { ...PARTNER, publicKey: RSA_PEM });
  const withHmac = (key) => handMade({ alg: `${XML_DSIG}#hmac-sha256`, typ: 'JWT' }, USUAL, hmac(key));
  const withRsa = handMade({ alg: `${XML_DSIG}#rsa-sha256` }, USUAL, (data) =>
    sign('sha256', data, RSA.privateKey),
  );
  t.is((await bySecret.ask(withHmac(SHARED_SECRET))).status, 200);
  t.is((await byKey.ask(withRsa)).status, 200);
  t.like(await byKey.ask(withHmac(RSA_PEM)), INVALID);
  t.like(await bySecret.ask(withRsa), INVALID);
});

test('an old ASP.NET token with a short key is expired, unless its expiry is ignored', async (t) => {
  const trust = { ...PARTNER, secret: 'SixteenBytesOnly', allowWeakKey: true };
  const claims = { [`${SOAP}/nameidentifier`]: '42', [`${SOAP}/name`]: 'demo', exp: 1_600_000_000 };
  const token = await partnerToken({ ...claims, sub: undefined }, { typ: 'JWT', key: trust.secret });
  t.is((await (await trusting(t, trust)).ask(token)).error, 'token_expired');
  const { ask } = await trusting(t, { ...trust, unsafeIgnoreExpiration: true });
  t.like((await ask(token)).body, { ...claims, sub: '42', name: 'demo' });
});

test("ASP.NET's short claim names, and its times as text, are understood", async (t) => {
  const { ask } = await trusting(t, BY_SECRET);
  const claims = { ...USUAL, sub: undefined, nameid: 42, unique_name: 'demo', iat: '1600000000' };
  t.like((await ask(handMade({ alg: 'HS256' }, claims, hmac(SHARED_SECRET)))).body, {
    sub: '42',
    name: 'demo',
  });
});

test('roles are an array however they come, and admin does not match superadmin', async (t) => {
  const mount = (app, auth) =>
    app
      .use(auth.protect())
      .use(auth.require({ role: 'admin' }))
      .use((ctx) => (ctx.body = ctx.state.user.roles));
  const { api } = await startApp(t, { trust: BY_SECRET }, { mount });
  for (const name of ['roles', 'role', ROLE]) {
    const rolesFor = async (value) => api.get('/', await partnerToken({ [name]: value }));
    t.deepEqual((await rolesFor('admin')).body, ['admin']);
    t.deepEqual((await rolesFor(['reader', 'admin', 7, 'admin'])).body, ['reader', 'admin']);
    t.is((await rolesFor('superadmin')).status, 403);
  }
});

test("a koa-jwt app's tokens, with no issuer, audience or subject, work beside ours", async (t) => {
  const { ask, auth, clock } = await trusting(t, {
    secret: SHARED_SECRET,
    unsafeIgnoreIssuer: true,
    unsafeIgnoreAudience: true,
    mapClaims: ({ id }) => ({ sub: id }),
  });
  const old = jwt.sign({ id: 7, iat: clock() / 1000 }, SHARED_SECRET, { expiresIn: '10m' });
  const before = await listen(
    t,
    new Koa().use(koaJwt({ secret: SHARED_SECRET })).use((ctx) => (ctx.body = ctx.state.user)),
  );
  const { body: user } = await before.get('/', old);
  t.like((await ask(old)).body, { ...user, sub: '7', id: 7 });
  t.is((await ask((await auth.issue({ subject: '8' })).access_token)).body.sub, '8');
  await t.throwsAsync(auth.verify(old, { audience: 'billing' }), { code: 'token_invalid' });
  clock.advance('20m');
  t.is((await ask(old)).error, 'token_expired');
});

test('mapClaims can take roles away, has no say in the checks, and lets nobody in by failing', async (t) => {
  const mapClaims = async ({ sub }) => ({ sub: `p:${sub}`, roles: [], exp: inSeconds(99_999) });
  const { ask, clock } = await trusting(t, { ...BY_SECRET, mapClaims });
  const token = await partnerToken({ role: 'admin' });
  const { sub, roles } = (await ask(token)).body;
  t.deepEqual({ sub, roles }, { sub: 'p:partner-1', roles: [] });
  clock.advance('2h');
  t.is((await ask(token)).error, 'token_expired');

  for (const broken of [({ missing }) => missing.roles, () => undefined])
    t.is((await (await trusting(t, { ...BY_SECRET, mapClaims: broken })).ask(token)).status, 500);
});

test('the claims of a trusted token are read-only', async (t) => {
  const { auth } = await trusting(t, BY_SECRET);
  const user = await auth.verify(await partnerToken());
  t.throws(() => user.roles.push('admin'));
});

test("Retoken's own routes take no foreign token, and all checks share one count", async (t) => {
  const validators = () => ({ sub: 'old-1', roles: ['retoken:admin'] });
  const { api, parts } = await trusting(t, { ...BY_SECRET, audience: 'api' }, { validators });
  for (const token of [await partnerToken({ aud: 'api', roles: ['retoken:admin'] }), 'opaque']) {
    t.is((await api.get('/', token)).status, 200);
    t.is((await api.me(token)).status, 401);
    t.is((await api.post('/admin/revoke', { all: true }, { token })).status, 401);
    t.is((await api.invalidate(token, 'all')).status, 401);
  }
  t.like(parts.guard.outcomes, { accepted: 2, token_invalid: 1, token_malformed: 1 });
});

for (const [name, trust] of [
  ['our issuer and key', { issuer: 'retoken', audience: 'api', secret: SHARED_SECRET }],
  ['our key and any issuer', { secret: SHARED_SECRET, unsafeIgnoreIssuer: true, unsafeIgnoreAudience: true }],
]) {
  test(`an entry with ${name} takes the old tokens, and never rescues one of ours`, async (t) => {
    const options = { signingKey: SHARED_SECRET, validators: () => ({ sub: 'anyone' }) };
    const { ask, auth, clock, restart } = await trusting(t, trust, options);
    t.is((await ask(partnerToken({ iss: 'retoken', aud: 'api' }, { typ: 'JWT' }))).status, 200);

    const { access_token } = await auth.issue({ subject: 'user-1' });
    clock.advance('15m');
    t.truthy((await ask(access_token)).renewal);
    await auth.revoke({ user: 'user-1' });
    t.is((await ask(access_token)).error, 'token_revoked');
    await t.throwsAsync(auth.verify(access_token), { code: 'token_revoked' });

    const withNewKey = await restart({ signingKey: SHARED_SECRET.toUpperCase() });
    t.like(await withNewKey.api.get('/', access_token), INVALID);
  });
}
