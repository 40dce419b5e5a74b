import test from 'ava';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import * as oauth from 'oauth4webapi';
import { SERVICE_KEY } from '../support/app.js';
import { deployment } from '../support/command.js';
import { claimsOf } from '../support/http.js';
import { READ_KEY, startServiceApp } from '../support/service-app.js';
import { testEachStore } from '../support/stores.js';

const HTTP = { [oauth.allowInsecureRequests]: true };
const CLIENT = { client_id: 'retoken' };
const INACTIVE = { active: false };

async function loggedIn(t, options, user) {
  const started = await startServiceApp(t, options);
  const post = (route, form, rest) => started.api.send('POST', `/oauth/${route}`, { form, ...rest });
  return {
    ...started,
    post,
    pair: await started.auth.issue({ subject: 'user-1', ...user }),
    grant: (refresh_token, more, rest) =>
      post('token', { grant_type: 'refresh_token', refresh_token, ...more }, rest),
    introspect: async (token) => (await post('introspect', { token }, { token: READ_KEY })).body,
  };
}

const altered = (token) => token.replace(/.(?=.{5}$)/, (letter) => (letter === 'A' ? 'B' : 'A'));

test.serial(
  'oauth4webapi discovers the service, refreshes, validates, introspects and revokes',
  async (t) => {
    const { api, url } = await deployment(t, { readKey: READ_KEY }).serve();
    const first = await api.register();
    const issuer = new URL(url);
    const discover = async (algorithm) =>
      oauth.processDiscoveryResponse(issuer, await oauth.discoveryRequest(issuer, { algorithm, ...HTTP }));
    const as = await discover('oauth2');
    t.deepEqual(await discover('oidc'), as);

    const refresh = async (token) =>
      oauth.processRefreshTokenResponse(
        as,
        CLIENT,
        await oauth.refreshTokenGrantRequest(as, CLIENT, oauth.None(), token, HTTP),
      );
    const introspect = async (token, method = oauth.ClientSecretBasic(READ_KEY)) =>
      oauth.processIntrospectionResponse(
        as,
        CLIENT,
        await oauth.introspectionRequest(as, CLIENT, method, token, HTTP),
      );

    const pair = await refresh(first.refresh_token);
    t.not(pair.refresh_token, first.refresh_token);
    const request = new Request(url, { headers: { Authorization: `Bearer ${pair.access_token}` } });
    t.like(await oauth.validateJwtAccessToken(as, request, 'api', HTTP), {
      iss: url,
      name: 'demo',
      ...CLIENT,
    });

    t.like(await introspect(pair.access_token), { active: true, username: 'demo' });
    t.like(await introspect(pair.refresh_token, oauth.ClientSecretPost(READ_KEY)), { active: true });
    const wrong = await t.throwsAsync(introspect(pair.access_token, oauth.ClientSecretBasic('wrong')));
    t.is(wrong.cause[0].scheme, 'basic');

    await oauth.processRevocationResponse(
      await oauth.revocationRequest(as, CLIENT, oauth.None(), pair.refresh_token, HTTP),
    );
    t.deepEqual(await introspect(pair.access_token), INACTIVE);
    t.like(await t.throwsAsync(refresh(pair.refresh_token)), { status: 400, error: 'invalid_grant' });
  },
);

test('jose verifies an access token from the JWKS, which holds no private key', async (t) => {
  const { api, pair } = await loggedIn(t);
  const keys = createRemoteJWKSet(new URL('/.well-known/jwks.json', api.url));
  const expected = { issuer: api.url, audience: 'api', typ: 'at+jwt', algorithms: ['ES256'] };
  t.is((await jwtVerify(pair.access_token, keys, expected)).payload.sub, 'user-1');
  await t.throwsAsync(jwtVerify(altered(pair.access_token), keys, expected), { message: /signature/ });
  t.false('d' in (await api.get('/.well-known/jwks.json')).body.keys[0]);
});

test('the token route answers as RFC 6749 says, with no envelope', async (t) => {
  const { post, grant, pair } = await loggedIn(t, { envelope: true });
  for (const [form, error] of [
    [{}, 'invalid_request'],
    [{ grant_type: '', refresh_token: pair.refresh_token }, 'invalid_request'],
    [{ grant_type: 'refresh_token', refresh_token: '' }, 'invalid_request'],
    [`grant_type=refresh_token&refresh_token=${pair.refresh_token}&refresh_token=x`, 'invalid_request'],
    [{ grant_type: 'password', username: 'demo', password: 'x' }, 'unsupported_grant_type'],
    [{ grant_type: 'refresh_token', refresh_token: pair.access_token }, 'invalid_grant'],
    [{ grant_type: 'refresh_token', refresh_token: altered(pair.refresh_token) }, 'invalid_grant'],
  ]) {
    const answer = await post('token', form);
    t.like(answer, { status: 400, error });
    t.is(answer.headers.get('WWW-Authenticate'), null);
  }

  const { status, headers, body } = await grant(pair.refresh_token, { client_id: 'any', unknown: 'ignored' });
  t.is(status, 200);
  t.like(body, { token_type: 'Bearer', expires_in: 1200, scope: undefined });
  t.deepEqual([headers.get('Cache-Control'), headers.get('Pragma')], ['no-store', 'no-cache']);
});

test('a client that asks for a scope is told the one that it got', async (t) => {
  const { auth, grant, post, pair } = await loggedIn(t, {}, { claims: { scope: 'read' } });
  t.is((await grant(pair.refresh_token, { scope: 'read write' })).body.scope, 'read');
  for (const [scope, written] of [[undefined], [''], [[]], [['read', 'write'], 'read write']]) {
    const { refresh_token, access_token } = await auth.issue({ subject: 'user-2', claims: { scope } });
    t.is((await grant(refresh_token, { scope: 'write' })).body.scope, written);
    t.is((await post('introspect', { token: access_token }, { token: READ_KEY })).body.scope, written);
  }
});

test('the token route honours Idempotency-Key, and detects theft without it', async (t) => {
  const { api, clock, grant, pair } = await loggedIn(t);
  const keyed = () => grant(pair.refresh_token, {}, { headers: { 'Idempotency-Key': 'attempt-1' } });
  const { body } = await keyed();
  clock.advance('5m');
  t.is((await keyed()).body.refresh_token, body.refresh_token);
  t.like(await grant(pair.refresh_token), { status: 400, error: 'invalid_grant' });
  t.is((await api.me(body.access_token)).error, 'token_revoked');
});

test('revocation ends the session of either token, and answers 200 to one that is no good', async (t) => {
  const { api, auth, post, pair } = await loggedIn(t);
  for (const token of ['rubbish', altered(pair.access_token), altered(pair.refresh_token)])
    t.is((await post('revoke', { token })).status, 200);
  t.is((await api.me(pair.access_token)).status, 200);
  t.like(await post('revoke', {}), { status: 400, error: 'invalid_request' });

  for (const kind of ['access_token', 'refresh_token']) {
    const doomed = await auth.issue({ subject: 'user-1' });
    const form = { token: doomed[kind], token_type_hint: 'refresh_token' };
    t.is((await post('revoke', form)).status, 200);
    t.is((await post('revoke', form)).status, 200);
    t.is((await api.me(doomed.access_token)).error, 'token_revoked');
    t.is((await api.refresh(doomed.refresh_token)).error, 'invalid_grant');
  }
});

test('introspection opens to either key, as bearer or client secret, and to nothing else', async (t) => {
  const { post, pair } = await loggedIn(t, {}, { roles: ['retoken:admin'] });
  const form = { token: pair.access_token };
  const basic = (credentials) => ({ headers: { Authorization: `Basic ${btoa(credentials)}` } });
  for (const key of [READ_KEY, SERVICE_KEY]) {
    t.true((await post('introspect', form, { token: key })).body.active);
    t.true((await post('introspect', form, basic(`api:${key}`))).body.active);
    t.true((await post('introspect', { ...form, client_secret: key })).body.active);
  }

  for (const [sent, rest, challenge] of [
    [form, {}, /^Bearer realm="retoken"$/],
    [{}, {}, /^Bearer realm="retoken"$/],
    [form, { token: pair.access_token }, /^Bearer .*error="invalid_token"/],
    [{ ...form, client_secret: 'wrong' }, {}, /^Bearer /],
    [form, basic(`${READ_KEY}:`), /^Basic realm=/],
    [form, basic('api:%'), /^Basic realm=/],
  ]) {
    const answer = await post('introspect', sent, rest);
    t.like(answer, { status: 401, error: 'invalid_client' });
    t.regex(answer.headers.get('WWW-Authenticate'), challenge);
    t.regex(answer.body.error_description, /^[\x20\x21\x23-\x5b\x5d-\x7e]+$/);
  }
});

test('with no key set, introspection opens to nobody', async (t) => {
  const { post, pair } = await loggedIn(t, { readKey: undefined, serviceKey: undefined });
  for (const client_secret of ['', 'undefined'])
    t.is((await post('introspect', { token: pair.access_token, client_secret })).status, 401);
});

test('an access token is active until its exp, with no skew, no grace and no renewal', async (t) => {
  const user = { audience: 'billing', claims: { active: false, plan: 'pro' } };
  const { clock, parts, introspect, pair } = await loggedIn(t, {}, user);
  clock.advance('1199s');
  t.deepEqual(await introspect(pair.access_token), {
    ...claimsOf(pair.access_token),
    active: true,
    token_type: 'Bearer',
    username: 'user-1',
  });
  for (const token of ['rubbish', altered(pair.access_token)]) t.deepEqual(await introspect(token), INACTIVE);

  clock.advance('1s');
  t.deepEqual(await introspect(pair.access_token), INACTIVE);
  t.is(parts.counts.renewals, 0);
});

test("introspection gives an account's roles as they are now", async (t) => {
  const { api, introspect } = await loggedIn(t);
  const { access_token } = await api.register();
  const change = { token: SERVICE_KEY, json: { roles: ['support'] } };
  await api.send('PATCH', `/admin/users/${claimsOf(access_token).sub}`, change);
  t.deepEqual((await introspect(access_token)).roles, ['support']);
});

testEachStore('introspecting a refresh token neither uses it up nor counts as theft', async (t, store) => {
  const { api, clock, introspect, pair } = await loggedIn(t, store);
  const facts = await introspect(pair.refresh_token);
  t.like(facts, { active: true, token_type: 'refresh_token', sub: 'user-1', aud: undefined });
  t.deepEqual(await introspect(altered(pair.refresh_token)), INACTIVE);

  clock.advance('1m');
  const next = (await api.refresh(pair.refresh_token)).body;
  clock.advance('1m');
  t.deepEqual(await introspect(pair.refresh_token), INACTIVE);
  t.true((await introspect(next.refresh_token)).active);
  t.is((await api.me(next.access_token)).status, 200);

  clock.advance('14d');
  t.deepEqual(await introspect(next.refresh_token), INACTIVE);
});

test('an outage is 503: never an inactive token, a bad grant or a revocation done', async (t) => {
  const { auth, post, grant, pair } = await loggedIn(t, { staleLimit: 0 });
  await auth.close();
  const answers = [await grant(pair.refresh_token)];
  for (const token of [pair.access_token, pair.refresh_token])
    for (const route of ['introspect', 'revoke'])
      answers.push(await post(route, { token }, { token: READ_KEY }));

  for (const answer of answers) {
    t.like(answer, { status: 503, error: 'unavailable' });
    t.is(answer.headers.get('Retry-After'), '1');
  }
});

test('a refresh token is not active for a caller who asks about an access token', async (t) => {
  const { post, pair } = await loggedIn(t);
  const ask = async (token, token_type_hint) =>
    (await post('introspect', { token, token_type_hint }, { token: READ_KEY })).body;
  t.deepEqual(await ask(pair.refresh_token, 'access_token'), INACTIVE);
  for (const hint of ['refresh_token', 'unknown']) t.true((await ask(pair.refresh_token, hint)).active);
  for (const hint of ['refresh_token', 'access_token']) t.true((await ask(pair.access_token, hint)).active);
});
