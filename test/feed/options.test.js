import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import test from 'ava';
import Koa from 'koa';
import { createVerifier } from 'retoken/verifier';
import { createClock, VERIFIER_KEY } from '../support/app.js';
import { claimsOf, freePort, listen } from '../support/http.js';
import { PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';
import { serveVerifier, startFeedProxy, startService, verifierFor } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

const OTHER_KEY = 'another-key-0123456789-0123456789-0123456789';
const trust = { ...PARTNER, secret: SHARED_SECRET };

test('a wrong option stops the start, and is named', async (t) => {
  const [{ api }, shared] = [await startService(t), await startService(t, { signingKey: OTHER_KEY })];
  for (const [options, message] of [
    [{ verifierKey: undefined }, /needs the option verifierKey/],
    [{ verifierKey: OTHER_KEY }, /refuses the verifierKey/],
    [{ verifierKey: OTHER_KEY, follow: false }, /refuses the verifierKey/],
    [{ service: undefined, trust }, /verifierKey needs the option service/],
    [{ service: 'auth.invalid' }, /service must be a URL/],
    [{ service: 'https://me:secret@auth.invalid' }, /with no password/],
    [{ service: 'http://auth.invalid' }, /must be an https URL.*unsafeAllowHttp/],
    [{ signingKey: OTHER_KEY }, /has no shared signing key/],
    [{ service: shared.api.url }, /Give that as the option signingKey/],
    [{ service: shared.api.url, signingKey: `${OTHER_KEY}x` }, /not the key that the service signs with/],
    [{ verifierKey: `${OTHER_KEY}€` }, /verifierKey.*ASCII/],
    [{ follow: false, staleLimit: 0 }, /Leave out the option staleLimit/],
    [{ follow: false, clockSkew: 0 }, /Leave out the option clockSkew/],
    [{ follow: false, signingKey: OTHER_KEY }, /Leave out the option signingKey/],
    [{ accessTtl: '1h' }, /cannot take "accessTtl"/],
  ]) {
    const starting = createVerifier({
      service: api.url,
      verifierKey: VERIFIER_KEY,
      logLevel: 'silent',
      ...options,
    });
    await t.throwsAsync(starting, { code: 'invalid_setting', message });
  }
});

test("a verifier takes the service's lifetimes and audience, unless it has its own audience", async (t) => {
  const clock = createClock(Date.now() - 40 * 60_000);
  const settings = { accessTtl: '1h', renewWithin: '30m', audience: 'shop' };
  const { api, auth } = await startService(t, settings, { clock });
  const [usual, forOrders] = [
    await auth.issue({ subject: 'a' }),
    await auth.issue({ subject: 'a', audience: 'orders' }),
  ];
  clock.advance('40m');

  const [plain, orders] = [
    await serveVerifier(t, api.url),
    await serveVerifier(t, api.url, { audience: 'orders' }),
  ];
  t.is(claimsOf((await plain.get('/', usual.access_token)).renewal).aud, 'shop');
  t.is(claimsOf((await orders.get('/', forOrders.access_token)).renewal).aud, 'orders');
  t.is((await plain.get('/', forOrders.access_token)).error, 'token_invalid');
  t.is((await orders.get('/', usual.access_token)).error, 'token_invalid');
});

test('a renewal at a verifier starts RETIRE_AFTER', async (t) => {
  const clock = createClock(Date.now() - 17 * 60_000);
  const { api, auth } = await startService(t, { retireAfter: '30s' }, { clock });
  const { access_token } = await auth.issue({ subject: 'user-1' });
  clock.advance('16m');
  const there = await serveVerifier(t, api.url);
  const { renewal } = await there.get('/', access_token);
  await eventually(
    'it is retired',
    async () => (await there.get('/', access_token)).error === 'token_revoked',
  );
  t.is((await there.get('/', renewal)).status, 200);
});

test("a trusted issuer's token needs no service, and the service's own is never left to trust", async (t) => {
  const { auth } = await startService(t, { signingKey: OTHER_KEY, issuer: 'retoken' });
  const { access_token } = await auth.issue({ subject: 'user-1' });
  const there = await serveVerifier(t, `http://127.0.0.1:${await freePort()}`, {
    signingKey: OTHER_KEY,
    trust: [trust, { issuer: 'retoken', audience: 'api', secret: OTHER_KEY }],
  });
  t.is((await there.get('/', await partnerToken())).status, 200);
  t.is((await there.get('/', access_token)).status, 503);
});

test('with follow: false it holds no lease, and asks about each token', async (t) => {
  const { api, auth, rows } = await startService(t);
  const proxy = await startFeedProxy(t, api.url);
  const verifier = await verifierFor(t, proxy.url, { follow: false });
  const { access_token } = await auth.issue({ subject: 'user-1' });
  const user = await verifier.verify(access_token);
  await auth.revoke({ token: access_token });

  await t.throwsAsync(verifier.verify(access_token), { code: 'token_revoked' });
  await t.throwsAsync(verifier.verify('no JWT'), { code: 'token_malformed' });
  t.deepEqual(proxy.paths, ['/auth/feed/terms', '/auth/feed/check', '/auth/feed/check']);
  t.is((await rows('followers')).length, 1);
  t.throws(() => verifier.watch(user, () => {}), { message: /follow: false/ });
});

test("with follow: false it goes by the service's present audience and issuer", async (t) => {
  const [before, after] = [await startService(t), await startService(t, { audience: 'shop', issuer: 'new' })];
  const proxy = await startFeedProxy(t, before.api.url);
  const verifier = await verifierFor(t, proxy.url, { follow: false });
  proxy.target = after.api.url;
  const tokenFor = async (audience) => (await after.auth.issue({ subject: 'a', audience })).access_token;

  await t.throwsAsync(verifier.verify(await tokenFor('api')), { code: 'token_invalid' });
  const user = await verifier.verify(await tokenFor('shop'));
  t.throws(() => verifier.watch(user, () => {}), { message: /follow: false/ });
});

test('a script that never closes its verifier ends by itself', async (t) => {
  const { api, auth } = await startService(t);
  const { access_token } = await auth.issue({ subject: 'user-1' });
  const script = `
    import { createVerifier } from 'retoken/verifier';
    const verifier = await createVerifier(${JSON.stringify({ service: api.url, verifierKey: VERIFIER_KEY })});
    await new Promise((resolve) => setTimeout(resolve, 500));
    console.log((await verifier.verify('${access_token}')).sub);`;
  const args = ['--input-type=module', '--eval', script];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 30_000 });
  t.is(stdout, 'user-1\n');
});

test("a guard that stands before the service's routes is named", async (t) => {
  const { api, auth } = await startService(t);
  const guarded = await listen(t, new Koa().use(auth.protect()).use(auth.routes()));
  const { access_token } = await auth.issue({ subject: 'user-1' });
  t.is((await (await serveVerifier(t, api.url)).get('/', access_token)).status, 200);
  const { status, body } = await (await serveVerifier(t, guarded.url)).get('/', access_token);
  t.is(status, 503);
  t.regex(body.error_description, /auth\.routes\(\) before protect/);
});

test('watch at a verifier hears of an earlier end, a general logout, an outage and its own close', async (t) => {
  const { api, auth } = await startService(t, { staleLimit: '2s' });
  const proxy = await startFeedProxy(t, api.url);
  const verifier = await verifierFor(t, proxy.url);
  const userOf = async () => verifier.verify((await auth.issue({ subject: 'user-1' })).access_token);
  const reasonFor = (user) => new Promise((resolve) => verifier.watch(user, resolve));

  const gone = await userOf();
  await auth.revoke({ subject: 'user-1' });
  t.is(await reasonFor(gone), 'revoked');

  const everyone = reasonFor(await userOf());
  await auth.revoke({ all: true });
  t.is(await everyone, 'revoked');

  const cutOff = reasonFor(await userOf());
  proxy.answer = (response) => response.writeHead(502).end();
  t.is(await cutOff, 'unavailable');

  proxy.answer = undefined;
  const closing = reasonFor(await eventually('it is back', () => userOf().catch(() => false)));
  await verifier.close();
  t.is(await closing, 'unavailable');
});
