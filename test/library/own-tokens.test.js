import { createHmac, createPublicKey } from 'node:crypto';
import test from 'ava';
import { jwtVerify, SignJWT } from 'jose';
import { createRetoken, decodeToken } from 'retoken';
import { startApp } from '../support/app.js';
import { tempFolder } from '../support/folders.js';
import { startChain, whoAmI } from '../support/guarded.js';
import { claimsOf, headerOf } from '../support/http.js';
import { handMade, PARTNER, SHARED_SECRET } from '../support/issuers.js';
import { eventually } from '../support/waiting.js';

const usual = (auth) => [auth.routes(), auth.protect(), whoAmI];
const INVALID = { status: 401, error: 'token_invalid' };

test('an unsigned token, and one keyed with our public key as HS256, are refused', async (t) => {
  const { api, token } = await startChain(t, usual);
  const [header, claims] = [headerOf(token), claimsOf(token)];
  t.like(
    await api.get(
      '/',
      handMade({ ...header, alg: 'none' }, claims, () => Buffer.alloc(0)),
    ),
    INVALID,
  );

  const { keys } = (await api.get('/.well-known/jwks.json')).body;
  const pem = createPublicKey({ key: keys[0], format: 'jwk' }).export({ type: 'spki', format: 'pem' });
  const withPem = (signed) => createHmac('sha256', pem).update(signed).digest();
  t.like(await api.get('/', handMade({ ...header, alg: 'HS256' }, claims, withPem)), INVALID);
});

test('with signingKey another library verifies our tokens, and the key is not published', async (t) => {
  const { api, token } = await startChain(t, usual, { signingKey: SHARED_SECRET });
  const expected = { issuer: 'retoken', audience: 'api', typ: 'at+jwt', algorithms: ['HS256'] };
  t.is((await jwtVerify(token, Buffer.from(SHARED_SECRET), expected)).payload.sub, 'user-1');
  t.deepEqual((await api.get('/.well-known/jwks.json')).body, { keys: [] });
});

test('a token with our signature but a wrong issuer, audience, type or algorithm is refused', async (t) => {
  const { api, token } = await startChain(t, usual, { signingKey: SHARED_SECRET });
  const resigned = (claims, header) =>
    new SignJWT({ ...claimsOf(token), ...claims })
      .setProtectedHeader({ ...headerOf(token), ...header })
      .sign(Buffer.from(SHARED_SECRET));

  t.is((await api.get('/', await resigned({ extra: 1 }))).status, 200);
  t.like(await api.get('/', await resigned({ iss: 'other' })), INVALID);
  t.like(await api.get('/', await resigned({ aud: 'other' })), INVALID);
  t.like(await api.get('/', await resigned({}, { typ: 'JWT' })), INVALID);
  t.like(await api.get('/', await resigned({}, { alg: 'HS512' })), INVALID);
});

for (const [name, options] of [
  ['with no other issuers', {}],
  ['beside other issuers', { trust: { ...PARTNER, secret: SHARED_SECRET }, validators: () => null }],
]) {
  test(`a fresh token reaches the handler with nothing awaited, ${name}`, async (t) => {
    const measure = (protect) => (ctx) => {
      let reached = false;
      const done = protect(ctx, async () => void (reached = true));
      ctx.body = { atOnce: reached };
      return done;
    };
    const { api, token } = await startChain(t, (auth) => [measure(auth.protect())], options);
    // On a loaded machine the process may first have to catch up with the log.
    t.true(await eventually('a check awaits nothing', async () => (await api.get('/', token)).body.atOnce));
  });
}

test('verify() gives the claims of a good token, with no renewal and no grace', async (t) => {
  const { auth, clock, token, tokenFor } = await startChain(t, usual);
  const forBilling = await tokenFor({ audience: 'billing' });
  clock.advance('15m');
  t.deepEqual(await auth.verify(token), claimsOf(token));
  t.is((await auth.verify(forBilling, { audience: 'billing' })).aud, 'billing');
  await t.throwsAsync(auth.verify(forBilling), { name: 'RetokenError', code: 'token_invalid' });
  await t.throwsAsync(auth.verify(undefined), { code: 'token_missing' });

  await auth.revoke({ token: forBilling });
  await t.throwsAsync(auth.verify(forBilling, { audience: 'billing' }), { code: 'token_revoked' });
  clock.advance('10m');
  await t.throwsAsync(auth.verify(token), { code: 'token_expired' });
});

test('on() hears events until it is told to stop', async (t) => {
  const { auth } = await startApp(t);
  const heard = [];
  const stop = auth.on('*', ({ type, subject }) => heard.push(`${type} ${subject}`));
  await auth.issue({ subject: 'user-1' });
  t.deepEqual(await auth.revoke({ user: 'user-1' }), { revoked: 1 });
  stop();
  await auth.issue({ subject: 'user-2' });
  t.deepEqual(heard, ['login user-1', 'session_ended user-1']);
});

test('decodeToken reads a token without believing it', (t) => {
  const token = handMade({ alg: 'none' }, { name: 'Zoë' }, () => Buffer.alloc(0));
  t.deepEqual(decodeToken(token), { header: { alg: 'none' }, claims: { name: 'Zoë' } });
  for (const text of ['', 'a.b.c', undefined]) t.throws(() => decodeToken(text), { code: 'token_malformed' });
});

test('two instances with different settings live in one process', async (t) => {
  const first = await startChain(t, usual, { accessTtl: '1m' });
  const second = await startChain(t, usual, { signingKey: SHARED_SECRET, scheme: 'Token' });
  const toSecond = (token) =>
    second.api.get('/', undefined, { headers: { Authorization: `Token ${token}` } });

  t.deepEqual(
    [first, second].map(({ token }) => claimsOf(token).exp - claimsOf(token).iat),
    [60, 1200],
  );
  t.like(await first.api.get('/', second.token), INVALID);
  t.like(await toSecond(first.token), INVALID);
  await first.auth.revoke({ all: true });
  await first.auth.close();
  t.is((await toSecond(second.token)).status, 200);
});

test('a wrong option of createRetoken is named', async (t) => {
  for (const [options, message] of [
    [{ acessTtl: 60 }, /"acessTtl".*Did you mean accessTtl/],
    [{ signingKey: 'short' }, /signingKey must be 32 bytes/],
    [{ secret: ' '.repeat(40) }, /secret must be 32 characters/],
    [{ onVerified: true }, /onVerified must be a function/],
    [{ policies: { adult: 18 } }, /policies.adult must be a function/],
  ])
    await t.throwsAsync(createRetoken({ dataDir: tempFolder(t), ...options }), {
      code: 'invalid_setting',
      message,
    });
});
