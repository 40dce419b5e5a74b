import { generateKeyPairSync } from 'node:crypto';
import test from 'ava';
import Provider from 'oidc-provider';
import { startApp } from '../support/app.js';
import { logOf } from '../support/guarded.js';
import { listen, times } from '../support/http.js';
import { newKey, PARTNER, partnerToken, startAuthority } from '../support/issuers.js';
import { eventually } from '../support/waiting.js';

const INVALID = { status: 401, error: 'token_invalid' };
const UNAVAILABLE = { status: 503, error: 'unavailable' };
const down = (_req, res) => res.writeHead(502).end();

async function withAuthority(t, options) {
  const authority = await startAuthority(t);
  const started = await startApp(t, { trust: authority.trust, ...options });
  const ask = async ({ signing } = authority.key, claims) =>
    started.api.get('/', await partnerToken(claims, signing));
  return { ...started, authority, ask };
}

/** oidc-provider, with one client that gets JWT access tokens for whatever resource it names. */
async function startProvider(t) {
  let handle;
  const api = await listen(t, (req, res) => handle(req, res));
  const client = { client_id: 'job', client_secret: 'the secret of the job' };
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  handle = new Provider(api.url, {
    clients: [
      {
        ...client,
        grant_types: ['client_credentials'],
        redirect_uris: [],
        response_types: [],
        token_endpoint_auth_method: 'client_secret_post',
      },
    ],
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    ttl: { ClientCredentials: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        enabled: true,
        getResourceServerInfo: (_ctx, audience) => ({ audience, scope: 'read', accessTokenFormat: 'jwt' }),
      },
    },
  }).callback();

  async function tokenFor(resource) {
    const form = { ...client, grant_type: 'client_credentials', scope: 'read', resource };
    return (await api.send('POST', '/token', { form })).body.access_token;
  }
  return { url: api.url, tokenFor };
}

test('tokens of a real OpenID provider are accepted on the same route as ours', async (t) => {
  const { url, tokenFor } = await startProvider(t);
  const [token, forOthers] = [await tokenFor('urn:orders'), await tokenFor('urn:other')];
  for (const authority of [url, `${url}/`, `${url}/.well-known/openid-configuration`]) {
    const { api, auth } = await startApp(t, { trust: { issuer: url, audience: 'urn:orders', authority } });
    t.like(await api.get('/', token), { status: 200, body: { sub: 'job', scope: 'read', iss: url } });
    t.like(await api.get('/', forOthers), INVALID);
    t.is((await api.get('/', (await auth.issue({ subject: 'user-1' })).access_token)).status, 200);
  }
});

test('keys are fetched once, when the first tokens need them', async (t) => {
  const { ask, authority } = await withAuthority(t);
  t.deepEqual(authority.requests, []);
  const answers = await times(20, (n) => ask(authority.key, { sub: `partner-${n}` }));
  answers.push(await ask({ signing: { ...authority.key.signing, kid: undefined } }));
  t.deepEqual(new Set(answers.map(({ status }) => status)), new Set([200]));
  t.deepEqual(authority.requests, ['/.well-known/openid-configuration', '/keys']);
});

test('a new key is fetched at once, and unknown keys cause one fetch in five seconds', async (t) => {
  const { ask, authority, clock } = await withAuthority(t);
  await ask();
  const [second, third] = [newKey(), newKey()];
  authority.keys.push(second.jwk);
  t.is((await ask(second)).status, 200);

  for (let n = 0; n < 10; n++) t.like(await ask(newKey()), INVALID);
  t.is(authority.fetches(), 3);
  authority.keys.push(third.jwk);
  clock.advance('5s');
  t.is((await ask(third)).status, 200);
  t.is(authority.fetches(), 4);
});

test('a key that the authority withdraws stops working, even for a token that was seen before', async (t) => {
  const { api, authority, clock } = await withAuthority(t);
  const token = await partnerToken({}, authority.key.signing);
  t.is((await api.get('/', token)).status, 200);
  authority.keys = [];
  clock.advance('5m');
  t.is((await api.get('/', token)).status, 200, 'no request waits for a routine fetch');
  await eventually('the key is gone', async () => (await api.get('/', token)).status === 401);

  authority.keys = [authority.key.jwk];
  clock.advance('5s');
  t.is((await api.get('/', token)).status, 200);
  authority.keys = [];
  clock.advance('10m');
  t.like(await api.get('/', token), INVALID, 'after a quiet time, the very first request is refused');
});

test('while the authority is down, known keys work and others get 503, at a bounded rate', async (t) => {
  const { ask, authority, clock } = await withAuthority(t);
  await ask();
  const next = newKey();
  authority.answer = down;
  clock.advance('30m');
  t.is((await ask()).status, 200);
  for (let n = 0; n < 5; n++) t.like(await ask(next), UNAVAILABLE);
  t.is((await ask(next)).headers.get('Retry-After'), '5');
  t.like(await ask({ signing: { ...next.signing, kid: authority.key.jwk.kid } }), INVALID);
  t.is(authority.fetches(), 2);

  Object.assign(authority, { answer: undefined, keys: [next.jwk] });
  clock.advance('5s');
  t.is((await ask(next)).status, 200);
});

test("an authority's outage does not touch our tokens, or those of a later entry", async (t) => {
  const authority = await startAuthority(t);
  authority.answer = down;
  const fixed = newKey();
  const { api, auth } = await startApp(t, { trust: [authority.trust, { ...PARTNER, publicKey: fixed.jwk }] });
  t.is((await api.get('/', (await auth.issue({ subject: 'user-1' })).access_token)).status, 200);
  t.is((await api.get('/', await partnerToken({}, fixed.signing))).status, 200);
  t.like(await api.get('/', await partnerToken({}, authority.key.signing)), UNAVAILABLE);
});

test('an authority that hangs in the middle of its answer is given up', async (t) => {
  const { ask, authority } = await withAuthority(t);
  let isDropped = false;
  authority.answer = (_req, res) => res.on('close', () => (isDropped = true)).write('{');
  t.like(await ask(), UNAVAILABLE);
  await eventually('the connection is dropped', () => isDropped);
});

test('a token causes no fetch unless it could be good, and never from an address in it', async (t) => {
  const { api, ask, authority } = await withAuthority(t);
  const stranger = await startAuthority(t);
  t.like(await ask(stranger.key, { iss: stranger.url }), INVALID);
  t.like(await ask(authority.key, { aud: 'other' }), INVALID);
  t.like(await api.get('/', await partnerToken()), INVALID);
  t.deepEqual(authority.requests, []);

  const address = `${stranger.url}/keys`;
  t.like(await ask({ signing: { ...stranger.key.signing, jku: address, x5u: address } }), INVALID);
  t.deepEqual(stranger.requests, []);
});

test('keys that are not for signatures are skipped, and do not spoil the others', async (t) => {
  const { ask, authority } = await withAuthority(t);
  const forEncryption = newKey();
  authority.keys.unshift(
    null,
    { kty: 'oct', k: 'AAAA' },
    { kty: 'new' },
    { ...forEncryption.jwk, use: 'enc' },
  );
  t.is((await ask()).status, 200);
  t.like(await ask(forEncryption), INVALID);
});

const redirectTo = (url) => (req, res) => res.writeHead(302, { Location: url + req.url }).end();

for (const [fault, changes, reason] of [
  ['names another issuer', () => ({ document: { issuer: 'other' } }), /names the issuer/],
  ['redirects', (twin) => ({ answer: redirectTo(twin.url) }), /Redirects are not followed/],
  ['is too large', () => ({ document: { padding: 'x'.repeat(600_000) } }), /larger than 512 KiB/],
  ['is a web page', () => ({ answer: (_req, res) => res.end('<html>') }), /JSON/],
  ['has no list of keys', () => ({ keys: 'none' }), /no list of keys/],
  [
    'has its keys at an address that is not https',
    ({ keys }) => ({ document: { jwks_uri: `data:application/json,${JSON.stringify({ keys })}` } }),
    /jwks_uri/,
  ],
]) {
  test.serial(`a discovery document that ${fault} gives 503, and the log says why`, async (t) => {
    const { ask, authority } = await withAuthority(t, { logLevel: 'warn' });
    const twin = Object.assign(await startAuthority(t), { keys: authority.keys });
    Object.assign(authority, changes(twin));
    t.regex((await logOf(async () => t.like(await ask(), UNAVAILABLE))).join(), reason);
    t.deepEqual(twin.requests, []);
  });
}

test.serial('a remote authority cannot have its keys fetched from this machine', async (t) => {
  const local = await startAuthority(t);
  const { api } = await startApp(t, { trust: { ...PARTNER, authority: PARTNER.issuer } });
  const { fetch } = globalThis;
  t.teardown(() => (globalThis.fetch = fetch));
  globalThis.fetch = async (url, options) =>
    url.startsWith(PARTNER.issuer)
      ? Response.json({ issuer: PARTNER.issuer, jwks_uri: `${local.url}/keys` })
      : fetch(url, options);
  t.like(await api.get('/', await partnerToken({}, local.key.signing)), UNAVAILABLE);
  t.deepEqual(local.requests, []);
});
