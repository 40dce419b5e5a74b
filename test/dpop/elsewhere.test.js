// Bound tokens at verifiers, from other issuers, and with oauth4webapi on either side.
import test from 'ava';
import * as oauth from 'oauth4webapi';
import { createVerifier } from 'retoken/verifier';
import { startApp } from '../support/app.js';
import { listen } from '../support/http.js';
import { PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';
import { boundHeaders, holderAt, newProofKey, proofBy } from '../support/proofs.js';
import { READ_KEY, startServiceApp } from '../support/service-app.js';
import { askFeed, serveVerifier, startService } from '../support/verifiers.js';

for (const follow of [true, false]) {
  const kind = follow ? 'a following verifier' : 'a verifier with follow: false';

  test(`${kind} needs the proof before it accepts or renews`, async (t) => {
    const { auth, api: service, parts } = await startService(t, { dpop: 'on' });
    const api = await serveVerifier(t, service.url, { follow });
    const holder = holderAt({ api });
    const { access_token: token, session_id } = await auth.issue({ subject: 'user-1', jkt: holder.jkt });
    const headers = boundHeaders(token, holder.proof('GET', '/', { token }));
    t.is((await api.get('/', undefined, { headers })).status, 200);

    await auth.updateSession(session_id, { claims: { org: 'north' } });
    t.like(await api.get('/', undefined, { headers }), { error: 'invalid_dpop_proof', renewal: null });
    t.like(await api.get('/', token), { error: 'token_invalid', renewal: null });
    t.is((await holderAt({ api }).get('/', token)).error, 'invalid_dpop_proof');
    await t.throwsAsync(api.verifier.verify(token), { code: 'token_invalid' });
    t.is(parts.counts.renewals, 0);

    const url = 'wss://app.test/live';
    t.is(
      (await api.verifier.verify(token, { url, proof: proofBy(holder.key, { url, token }) })).org,
      'north',
    );
    const { renewal } = await holder.get('/', token);
    t.is((await holder.get('/', renewal)).body.org, 'north');
    await auth.revoke({ session: session_id });
    t.is((await holder.get('/', renewal)).error, 'token_revoked');
  });

  test(`${kind} refuses an unbound token if it or its service requires a key`, async (t) => {
    const lax = await startService(t, { dpop: 'on' });
    const strict = await lax.another({ dpop: 'required' });
    const { access_token } = await lax.auth.issue({ subject: 'user-1' });
    for (const [{ api }, dpop, error] of [
      [lax, undefined, undefined],
      [lax, 'required', 'token_expired'],
      [strict, undefined, 'token_expired'],
      [strict, 'off', 'token_expired'],
    ])
      t.is((await (await serveVerifier(t, api.url, { follow, dpop })).get('/', access_token)).error, error);
  });
}

test('the service refuses a bound token to a verifier that does not say it has checked the proof', async (t) => {
  const { auth, api } = await startService(t, { dpop: 'on' });
  const { access_token: token } = await auth.issue({ subject: 'user-1', jkt: newProofKey().jkt });
  t.is((await askFeed(api, '/check', { token, renew: true })).body.refusal.error, 'token_invalid');
});

test("another issuer's bound token needs its proof, each time, with DPOP off", async (t) => {
  const key = newProofKey();
  const cnf = { jkt: key.jkt };
  const trust = { ...PARTNER, secret: SHARED_SECRET, mapClaims: () => ({ cnf: null }) };
  const started = await startApp(t, { trust, validators: () => ({ sub: 'user-2', cnf }) });
  const holder = holderAt(started, key);
  for (const token of [
    await partnerToken({ cnf }),
    await partnerToken({ cnf: JSON.stringify(cnf) }),
    'opaque',
  ]) {
    t.is((await holder.get('/', token)).status, 200);
    t.is((await started.api.get('/', token)).error, 'token_invalid');
    t.is((await holderAt(started).get('/', token)).error, 'invalid_dpop_proof');
  }
  t.is((await holder.get('/', await partnerToken({ cnf: { jkt: [key.jkt] } }))).status, 401);

  const verifier = await createVerifier({ trust, publicOrigins: 'https://api.test' });
  t.teardown(() => verifier.close());
  const token = await partnerToken({ cnf });
  const headers = boundHeaders(token, proofBy(key, { url: 'https://api.test/orders', token }));
  t.true((await verifier.check(new Request('http://127.0.0.1/orders', { headers }))).ok);
  await t.throwsAsync(createVerifier({ trust, dpop: 'required' }), { message: /needs the option service/ });
});

const PLAIN_HTTP = { [oauth.allowInsecureRequests]: true };
const CLIENT = { client_id: 'any' };

async function discover(t) {
  const service = await startServiceApp(t, { dpop: 'on' });
  const issuer = new URL(service.api.url);
  const response = await oauth.discoveryRequest(issuer, { algorithm: 'oauth2', ...PLAIN_HTTP });
  return { ...service, server: await oauth.processDiscoveryResponse(issuer, response) };
}

for (const alg of ['ES256', 'PS256', 'RS256', 'Ed25519', 'EdDSA']) {
  test(`oauth4webapi is a client with ${alg}, and an API that checks the tokens`, async (t) => {
    const { api, auth, server } = await discover(t);
    t.true(server.dpop_signing_alg_values_supported.includes(alg));
    const DPoP = oauth.DPoP(CLIENT, await oauth.generateKeyPair(alg));
    const options = { DPoP, ...PLAIN_HTTP };
    const grant = async (token) =>
      oauth.processRefreshTokenResponse(
        server,
        CLIENT,
        await oauth.refreshTokenGrantRequest(server, CLIENT, oauth.None(), token, options),
      );

    const { refresh_token } = await auth.issue({ subject: 'user-1', claims: { cnf: { seat: 4 } } });
    t.true(oauth.isDPoPNonceError(await t.throwsAsync(grant(refresh_token))));
    const pair = await grant((await grant(refresh_token)).refresh_token);
    t.is(pair.token_type, 'dpop');

    const theirs = await listen(t, ({ url, headers }, response) =>
      oauth
        .validateJwtAccessToken(server, new Request(theirs.url + url, { headers }), 'api', PLAIN_HTTP)
        .then(
          ({ sub }) => response.end(JSON.stringify({ sub })),
          () => response.writeHead(401).end(),
        ),
    );
    const get = (url, given = options) =>
      oauth.protectedResourceRequest(pair.access_token, 'GET', new URL(url), undefined, null, given);
    for (const url of [`${api.url}/auth/me?a=b`, `${theirs.url}/orders`])
      t.is((await (await get(url)).json()).sub, 'user-1');
    t.is((await theirs.get('/orders', pair.access_token)).status, 401);
    const { cause } = await t.throwsAsync(get(`${api.url}/auth/me`, PLAIN_HTTP));
    t.like(cause, [{ scheme: 'dpop', parameters: { error: 'invalid_token' } }]);

    const asked = await oauth.introspectionRequest(
      server,
      CLIENT,
      oauth.ClientSecretPost(READ_KEY),
      pair.access_token,
      PLAIN_HTTP,
    );
    t.deepEqual((await oauth.processIntrospectionResponse(server, CLIENT, asked)).cnf, {
      jkt: await DPoP.calculateThumbprint(),
    });
  });
}
