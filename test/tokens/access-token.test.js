import test from 'ava';
import { CompactSign } from 'jose';
import { startApp } from '../support/app.js';
import { claimsOf, headerOf } from '../support/http.js';

const signingKey = 'a key that other services share, so they can sign';

/** `verdictOn(claims, header)` signs a genuine token again with changes, as whoever shares the key could. */
async function sharingTheKey(t) {
  const started = await startApp(t, { signingKey });
  const { access_token: token } = await started.auth.issue({ subject: 'user-1' });
  const sign = (payload, header) =>
    new CompactSign(Buffer.from(JSON.stringify(payload)))
      .setProtectedHeader({ ...headerOf(token), ...header })
      .sign(Buffer.from(signingKey));
  const verdict = async (text) => (await started.api.get('/', text)).error ?? 'ok';
  return {
    ...started,
    token,
    sign,
    verdict,
    verdictOn: async (claims, header) => verdict(await sign({ ...claimsOf(token), ...claims }, header)),
  };
}

test.serial('an access token has the header and the claims of RFC 9068', async (t) => {
  const { auth, clock } = await startApp(t);
  const pair = await auth.issue({ subject: 'user-1' });
  const { jti, ...claims } = claimsOf(pair.access_token);
  const iat = clock() / 1000;
  t.like(headerOf(pair.access_token), { alg: 'ES256', typ: 'at+jwt' });
  t.regex(jti, /^0\.1\.[\da-f]{12}$/);
  t.deepEqual(claims, {
    iss: 'retoken',
    aud: 'api',
    sub: 'user-1',
    client_id: 'retoken',
    sid: pair.session_id,
    iat,
    exp: iat + 1200,
    auth_time: iat,
    name: 'user-1',
    roles: [],
  });
});

test.serial(
  'a well-signed token with a wrong or missing part is refused, before and after a good one',
  async (t) => {
    const { token, sign, verdict, verdictOn } = await sharingTheKey(t);
    const missing = ['iss', 'aud', 'sub', 'sid', 'jti', 'iat', 'exp', 'roles'].map((name) => ({
      [name]: undefined,
    }));
    for (let round = 0; round < 2; round++) {
      for (const claims of [
        ...missing,
        { iss: 'other' },
        { aud: 'other' },
        { roles: 'admin' },
        { exp: '9999999999' },
        { nbf: 'now' },
      ]) {
        t.is(await verdictOn(claims), 'token_invalid', JSON.stringify(Object.entries(claims)));
      }
      for (const header of [{ typ: 'JWT' }, { typ: undefined }, { alg: 'HS384' }])
        t.is(await verdictOn({}, header), 'token_invalid');
      for (const payload of [[], 'text', null]) t.is(await verdict(await sign(payload)), 'token_malformed');
      t.is(await verdictOn({ filler: 'x'.repeat(7000) }), 'token_malformed');
      t.is(await verdict(token), 'ok');
    }
  },
);

test.serial('iat and nbf may lie ahead by the clock skew, and no more', async (t) => {
  const { clock, verdictOn } = await sharingTheKey(t);
  for (const name of ['iat', 'nbf']) {
    t.is(await verdictOn({ [name]: clock() / 1000 + 5 }), 'ok');
    t.is(await verdictOn({ [name]: clock() / 1000 + 6 }), 'token_invalid');
  }
});

test.serial('other claims under the signature of a cached token are refused', async (t) => {
  const { token, verdict } = await sharingTheKey(t);
  const [header, , signature] = token.split('.');
  const claims = Buffer.from(JSON.stringify({ ...claimsOf(token), roles: ['admin'] })).toString('base64url');
  t.is(await verdict(token), 'ok');
  t.is(await verdict([header, claims, signature].join('.')), 'token_invalid');
});

test.serial(
  'a token with a jti of another form works until it expires, and falls when everyone is revoked',
  async (t) => {
    const { auth, clock, verdictOn } = await sharingTheKey(t);
    const jtis = ['made-elsewhere', '-zzzzzzzzz.9.x'];
    for (const jti of jtis) t.is(await verdictOn({ jti }), 'ok');
    clock.advance('30m');
    for (const jti of jtis) t.is(await verdictOn({ jti }), 'token_expired');
    await auth.revoke({ all: true });
    for (const jti of jtis) t.is(await verdictOn({ jti, exp: 4e9 }), 'token_revoked');
  },
);

test.serial("a token that names another user's session is not renewed into it", async (t) => {
  const { clock, verdictOn } = await sharingTheKey(t);
  clock.advance('30m');
  t.is(await verdictOn({ sub: 'user-2' }), 'token_revoked');
  t.is(await verdictOn({}), 'ok');
});

test.serial("another deployment's token is invalid, under our issuer's name or its own", async (t) => {
  const { api } = await startApp(t);
  for (const [issuer, why] of [
    ['retoken', /key is unknown/],
    ['other', /Another issuer/],
  ]) {
    const { access_token } = await (await startApp(t, { issuer })).auth.issue({ subject: 'user-1' });
    const { error, body } = await api.get('/', access_token);
    t.is(error, 'token_invalid');
    t.regex(body.error_description, why);
  }
});

test.serial('a session whose token would be over 8 KiB is not started', async (t) => {
  const { auth, rows } = await startApp(t);
  const roles = Array.from({ length: 30 }, (_, n) => String(n).padEnd(250, 'x'));
  await t.throwsAsync(auth.issue({ subject: 'user-1', roles }), {
    code: 'invalid_request',
    message: /8 KiB/,
  });
  t.deepEqual(await rows('sessions'), []);
});

test.serial('a token is verified once, and then found in the cache', async (t) => {
  const { auth, token } = await sharingTheKey(t);
  t.is(await auth.verify(token), await auth.verify(token));
});

test.serial("a token's times are judged at each request, not when its signature is", async (t) => {
  const { clock, verdictOn } = await sharingTheKey(t);
  t.is(await verdictOn({ iat: clock() / 1000 - 120, exp: clock() / 1000 - 60 }), 'ok');
  clock.advance('5m');
  t.is(await verdictOn({ nbf: clock() / 1000 }), 'ok');
});
