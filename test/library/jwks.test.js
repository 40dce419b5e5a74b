import test from 'ava';
import { createVerifier } from 'retoken';
import { startApp } from '../support/app.js';
import { logOf } from '../support/guarded.js';
import { newKey, PARTNER, partnerToken, startAuthority } from '../support/issuers.js';

const INVALID = { status: 401, error: 'token_invalid' };
const UNAVAILABLE = { status: 503, error: 'unavailable' };

/** An issuer whose discovery document names another issuer than its tokens do. `entry(url)` says how to trust it. */
async function withIssuer(t, entry = (url) => ({ jwksUri: `${url}/keys` }), logLevel = 'silent') {
  const issuer = await startAuthority(t);
  issuer.document = { issuer: 'https://login.example.com/{tenantid}/v2.0' };
  const started = await startApp(t, { trust: { ...PARTNER, ...entry(issuer.url) }, logLevel });
  const ask = async ({ signing } = issuer.key, claims) =>
    started.api.get('/', await partnerToken(claims, signing));
  return { ...started, issuer, ask };
}

test('a jwksUri needs no discovery document, and its tokens are checked as any others', async (t) => {
  const { api, ask, issuer } = await withIssuer(t);
  t.like(await ask(issuer.key, { iss: issuer.document.issuer }), INVALID);
  t.like(await ask(issuer.key, { aud: 'other' }), INVALID);
  t.like(await api.get('/', await partnerToken()), INVALID);
  t.deepEqual(issuer.requests, []);

  t.like(await ask(), { status: 200, body: { sub: 'partner-1' } });
  t.deepEqual(issuer.requests, ['/keys']);
});

test('a jwksUri follows rotation, with one fetch in five seconds for unknown keys', async (t) => {
  const { ask, issuer, clock } = await withIssuer(t);
  await ask();
  const next = newKey();
  issuer.keys.push(next.jwk);
  t.is((await ask(next)).status, 200);
  for (let n = 0; n < 5; n++) t.like(await ask(newKey()), INVALID);
  t.is(issuer.requests.length, 3);

  issuer.keys = [next.jwk];
  clock.advance('10m');
  t.like(await ask(), INVALID);
  t.is((await ask(next)).status, 200);
});

test('tokens with no kid follow rotation too, at the same rate', async (t) => {
  const { ask, issuer } = await withIssuer(t);
  const askWithoutKid = ({ signing }) => ask({ signing: { ...signing, kid: undefined } });
  t.is((await askWithoutKid(issuer.key)).status, 200);
  const next = newKey();
  issuer.keys.push(next.jwk);
  t.is((await askWithoutKid(next)).status, 200);
  for (let n = 0; n < 5; n++) t.like(await askWithoutKid(newKey()), INVALID);
  t.is(issuer.requests.length, 3);
});

test.serial('the query of a jwksUri, which may hold a key, stays out of the log', async (t) => {
  const { ask } = await withIssuer(t, (url) => ({ jwksUri: `${url}/missing?apikey=hunter2` }), 'warn');
  const log = JSON.stringify(await logOf(async () => t.like(await ask(), UNAVAILABLE)));
  t.regex(log, /missing answered 404/);
  t.notRegex(log, /hunter2/);
});

test('a jwksUri can serve the issuers of many tenants, with unsafeIgnoreIssuer', async (t) => {
  const entry = (url) => ({ jwksUri: `${url}/keys`, issuer: undefined, unsafeIgnoreIssuer: true });
  const { ask, issuer } = await withIssuer(t, entry);
  t.is((await ask(issuer.key, { iss: 'tenant-7' })).status, 200);
});

const answering = (status, body, headers) => (_req, res) => res.writeHead(status, headers).end(body);

for (const [fault, answer, reason] of [
  ['redirects', answering(302, '', { Location: '/moved' }), /Redirects are not followed/],
  ['is too large', answering(200, ' '.repeat(600_000)), /larger than 512 KiB/],
  ['is a discovery document', answering(200, '{"jwks_uri": "/keys"}'), /Give its jwks_uri as jwksUri/],
]) {
  test.serial(`a jwksUri that ${fault} gives 503, and the log says why`, async (t) => {
    const { ask, issuer } = await withIssuer(t, undefined, 'warn');
    issuer.answer = answer;
    const [line] = await logOf(async () => t.like(await ask(), UNAVAILABLE));
    t.regex(line, reason);
    t.is(JSON.parse(line).jwksUri, `${issuer.url}/keys`);
    t.deepEqual(issuer.requests, ['/keys']);
  });
}

test.serial('an authority that names another issuer is logged with the advice to use jwksUri', async (t) => {
  const { ask } = await withIssuer(t, (authority) => ({ authority }), 'warn');
  const lines = await logOf(async () => t.like(await ask(), UNAVAILABLE));
  t.regex(lines.join(), /names the issuer.*jwksUri in place of authority/);
});

test('a JWK is used if its optional members are null or empty, or name signatures', async (t) => {
  for (const members of [
    { alg: null },
    { use: null, key_ops: null, kid: null, d: null, n: null },
    { alg: '', use: '', key_ops: [], kid: '', d: '' },
    { use: 'sig', key_ops: ['verify'] },
    { key_ops: ['sign'] },
  ]) {
    const { ask, issuer } = await withIssuer(t);
    const jwk = { ...issuer.key.jwk, ...members };
    issuer.keys = [jwk];
    const signing = { ...issuer.key.signing, kid: jwk.kid };
    t.is((await ask({ signing })).status, 200, JSON.stringify(members));

    const verifier = await createVerifier({ trust: { ...PARTNER, publicKey: jwk } });
    t.is((await verifier.verify(await partnerToken({}, signing))).sub, 'partner-1');
  }
});

test.serial('a key that is not for signatures is not used, and is logged once with the reason', async (t) => {
  const { ask, issuer, clock } = await withIssuer(t, undefined, 'warn');
  const [first, second] = [newKey(), newKey()];
  const skippedIn = async (work) => (await logOf(work)).map((line) => JSON.parse(line));

  issuer.keys.push({ ...first.jwk, key_ops: ['encrypt'] });
  const [line, ...more] = await skippedIn(async () => t.like(await ask(first), INVALID));
  t.like(line, { level: 'warn', kid: first.jwk.kid });
  t.regex(line.msg, /skipped.*key_ops/);
  t.deepEqual(more, []);

  issuer.keys.push({ ...second.jwk, alg: 'ECDH-ES' });
  clock.advance('10m');
  const later = await skippedIn(async () => t.is((await ask()).status, 200));
  t.deepEqual(
    later.map(({ kid }) => kid),
    [second.jwk.kid],
  );
});

test('an issuer with a path is found where RFC 8414 puts it, with keys of their own media type', async (t) => {
  const authority = await startAuthority(t);
  authority.answer = ({ url, headers }, response) => {
    if (url === '/.well-known/oauth-authorization-server/tenant')
      return response.end(JSON.stringify({ issuer: PARTNER.issuer, jwks_uri: `${authority.url}/keys` }));
    if (url !== '/keys') return response.writeHead(404).end();
    if (!headers.accept.includes('application/jwk-set+json')) return response.writeHead(406).end();
    response
      .setHeader('Content-Type', 'application/jwk-set+json')
      .end(JSON.stringify({ keys: authority.keys }));
  };
  const token = await partnerToken({}, authority.key.signing);
  for (const source of [{ authority: `${authority.url}/tenant/` }, { jwksUri: `${authority.url}/keys` }]) {
    const { api } = await startApp(t, { trust: { ...PARTNER, ...source } });
    t.is((await api.get('/', token)).status, 200);
  }
});
