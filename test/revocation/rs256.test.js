import { createHook } from 'node:async_hooks';
import { createHmac, createPrivateKey, sign } from 'node:crypto';
import plainTest from 'ava';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { revokeKey, rotateKey, tendKeys } from '../../dist/changes/keys.js';
import { startApp } from '../support/app.js';
import { deployment } from '../support/command.js';
import { claimsOf, headerOf } from '../support/http.js';
import { handMade } from '../support/issuers.js';
import { onlyWithAll } from '../support/quick.js';
import { SECRET, testEachStore } from '../support/stores.js';
import { askFeed, serveVerifier, startService } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

const RS256 = { signingAlgorithm: 'RS256' };
const OPERATOR = { actor: 'test' };
const slowTest = onlyWithAll(plainTest.serial);
const issue = ({ auth }, user) => auth.issue({ subject: 'user-1', ...user });
const headerAt = async (app) => headerOf((await issue(app)).access_token);
const published = async ({ api }) => (await api.get('/.well-known/jwks.json')).body.keys;

/** One call of a verifier that does not say what it handles, which puts it on record if it is let in. */
async function followAsOlder({ api }) {
  const ask = (place) => askFeed(api, '', { id: 'an-older-verifier', name: 'reports', ...place });
  const { status, body } = await ask({ position: 0, mark: 0 });
  return status === 200 ? ask({ position: body.position, mark: body.mark }) : { status, body };
}

testEachStore('a change of algorithm, either way, signs nobody out', async (t, store) => {
  let app = await startApp(t, store);
  const pairs = [await issue(app)];
  for (const [signingAlgorithm, alg] of [
    ['rs256', 'RS256'],
    [undefined, 'ES256'],
  ]) {
    app = await app.restart({ signingAlgorithm });
    pairs.push((await app.api.refresh(pairs.at(-1).refresh_token)).body);
    t.is(headerOf(pairs.at(-1).access_token).alg, alg);
    const keys = createRemoteJWKSet(new URL(`${app.api.url}/.well-known/jwks.json`));
    for (const { access_token } of pairs) {
      t.is((await app.api.get('/', access_token)).status, 200);
      await jwtVerify(access_token, keys, { typ: 'at+jwt' });
    }
  }
});

plainTest("a token's header cannot choose another algorithm than its key's", async (t) => {
  const app = await startApp(t, RS256);
  const [jwk, ...others] = await published(app);
  t.deepEqual([Object.keys(jwk).sort(), others], [['alg', 'e', 'kid', 'kty', 'n', 'use'], []]);

  const { access_token } = await issue(app);
  const row = (await app.rows('keys')).find(({ id }) => id === jwk.kid);
  const key = createPrivateKey(app.parts.vault.open(row.sealed_private_key, row.id).text);
  for (const [alg, signer, status] of [
    ['RS256', (bytes) => sign('sha256', bytes, key), 200],
    ['ES256', (bytes) => sign('sha256', bytes, key), 401],
    ['RS512', (bytes) => sign('sha512', bytes, key), 401],
    ['HS256', (bytes) => createHmac('sha256', row.public_key).update(bytes).digest(), 401],
    ['none', () => Buffer.alloc(0), 401],
  ]) {
    const token = handMade({ ...headerOf(access_token), alg }, claimsOf(access_token), signer);
    t.is((await app.api.get('/', token)).status, status, alg);
  }
});

plainTest('an older verifier is not taken for gone because the only process has stopped', async (t) => {
  const app = await startService(t);
  await followAsOlder(app);
  await app.auth.close();
  for (let attempt = 0; attempt < 2; attempt++)
    await t.throwsAsync(app.another(RS256), { message: /the verifier reports\..*without the setting/ });
});

slowTest('a process that was passed over while it was paused brings RS256 back at once', async (t) => {
  const asking = await startApp(t, RS256);
  const before = await headerAt(asking);
  // As a process without the setting does that has heard nothing from this one.
  const settings = { ...asking.parts.settings, signingAlgorithm: 'ES256' };
  await asking.parts.store.write((db) => db('retoken_followers').update({ asks_for: '' }));
  await tendKeys({ ...asking.parts, settings });
  await eventually('a new RSA key signs', async () => {
    const { alg, kid } = await headerAt(asking);
    return alg === 'RS256' && kid !== before.kid;
  });
  t.is((await published(asking)).filter(({ alg }) => alg === 'ES256').length, 1);
});

plainTest('RS256 and a shared signing key contradict each other', async (t) => {
  await t.throwsAsync(startApp(t, { ...RS256, signingKey: SECRET }), { message: /HS256.*not both/ });
});

testEachStore(
  'processes that disagree keep one RS256 key, until the last that asks for it has gone',
  async (t, store) => {
    const plain = await startApp(t, store);
    const asking = await plain.another(RS256);
    const header = await headerAt(asking);
    const restarted = await plain.restart();
    for (const app of [restarted, asking, restarted]) await app.sweep();
    t.deepEqual([header.alg, await headerAt(restarted)], ['RS256', header]);

    await asking.auth.close();
    await restarted.sweep();
    t.is((await headerAt(restarted)).alg, 'ES256');
  },
);

slowTest('a process that asked for RS256 and was killed does not hold the others to it', async (t) => {
  const { serve } = deployment(t);
  await (await serve({ settings: RS256 })).kill();
  t.is(headerOf((await (await serve()).api.register()).access_token).alg, 'ES256');
});

slowTest(
  'a successor for age keeps the algorithm, even if a process without the setting makes it',
  async (t) => {
    const asking = await startApp(t, RS256);
    const plain = await asking.another({ signingAlgorithm: undefined });
    const before = await headerAt(plain);
    plain.clock.advance('719h');
    await plain.sweep();
    t.like(await published(plain), [{ alg: 'RS256' }, { alg: 'RS256', kid: before.kid }]);
    t.deepEqual(await headerAt(plain), before);
    // Nobody waits for a key that signs only in an hour.
    await eventually('the other process knows it', async () => (await published(asking)).length === 2);
    plain.clock.advance('1h');
    t.is((await headerAt(asking)).kid, (await published(plain))[0].kid);
  },
);

slowTest('commands without the setting keep RS256, and explain its tokens', async (t) => {
  const { run, serve } = deployment(t);
  const { api } = await serve({ settings: RS256 });
  const command = async (...args) => JSON.parse((await run([...args, '--json'])).stdout);
  const { access_token } = await api.register();
  t.like(await command('inspect', access_token), { accepted: true, header: { alg: 'RS256' } });

  const { successor } = await command('keys', 'revoke', (await command('keys', 'rotate')).kid);
  t.like(headerOf((await api.login()).access_token), { alg: 'RS256', kid: successor });
  t.deepEqual(
    (await command('keys', 'list')).map(({ algorithm }) => algorithm),
    ['RS256', 'RS256', 'RS256'],
  );
});

slowTest('a command with the setting changes no algorithm, and says so', async (t) => {
  const app = await startApp(t, {}, { clock: Date.now });
  const { stderr } = await deployment(t, { ...RS256, dataDir: app.options.dataDir }).run(['keys', 'rotate']);
  t.regex(stderr, /The new key is ES256/);
  t.like(await published(app), [{ alg: 'ES256' }, { alg: 'ES256' }]);
});

slowTest('an RSA key is generated off the event loop', async (t) => {
  const { parts } = await startApp(t, RS256);
  // Only a job that runs in the thread pool calls back.
  const [jobs, calledBack] = [new Set(), []];
  const hook = createHook({
    init: (id, type) => void (type === 'KEYPAIRGENREQUEST' && jobs.add(id)),
    before: (id) => void (jobs.has(id) && calledBack.push(id)),
  }).enable();
  await rotateKey(parts, OPERATOR).finally(() => hook.disable());
  t.deepEqual([jobs.size, calledBack], [1, [...jobs]]);
});

slowTest('both kinds of verifier go on through the change, and renew into the new algorithm', async (t) => {
  const before = await startService(t, { renewWithin: '1199s' }, { clock: Date.now });
  const verifiers = [
    await serveVerifier(t, before.api.url),
    await serveVerifier(t, before.api.url, { follow: false }),
  ];
  const old = await issue(before);
  const after = await before.another(RS256);
  for (const verifier of verifiers) {
    const renewal = await eventually(
      'a ReToken',
      async () => (await verifier.get('/', old.access_token)).renewal,
    );
    t.is(headerOf(renewal).alg, 'RS256');
    t.is((await verifier.get('/', renewal)).status, 200);
  }
  const { access_token } = await issue(after);
  await revokeKey(after.parts, headerOf(access_token).kid, OPERATOR);
  for (const verifier of verifiers) t.is((await verifier.get('/', access_token)).error, 'token_revoked');
});

slowTest(
  'a verifier that does not handle RS256 is shut out until the last such token is past grace',
  async (t) => {
    const asking = await startService(t, RS256);
    t.like(await followAsOlder(asking), { status: 403, body: { error: 'forbidden' } });
    const app = await asking.restart({ signingAlgorithm: 'ES256' });
    app.clock.advance('80m');
    await app.sweep();
    t.is((await followAsOlder(app)).status, 403);
    t.false((await app.rows('followers')).some(({ name }) => name === 'reports'));

    app.clock.advance('1m');
    await app.sweep();
    t.is((await followAsOlder(app)).status, 200);
  },
);

slowTest('a session whose token has the greatest size goes on under RS256, also at a verifier', async (t) => {
  const before = await startService(t, { renewWithin: '1199s' }, { clock: Date.now });
  const roles = Array.from({ length: 22 }, (_, n) => `${n}${'x'.repeat(250)}`);
  const { access_token, refresh_token } = await issue(before, { roles, name: 'x'.repeat(200) });
  t.true(access_token.length > 8192 - 256);
  const verifiers = [
    await serveVerifier(t, before.api.url),
    await serveVerifier(t, before.api.url, { follow: false }),
  ];

  const after = await before.another(RS256);
  const { status, body } = await after.api.refresh(refresh_token);
  t.is(status, 200);
  for (const api of [before.api, ...verifiers]) {
    const renewal = await eventually(
      'a ReToken',
      async () => (await api.get('/', body.access_token)).renewal,
    );
    t.is(renewal.length, access_token.length + 256);
  }
  await t.throwsAsync(issue(after, { roles: [...roles, 'y'.repeat(250)], name: 'x'.repeat(200) }), {
    message: /8 KiB/,
  });
});
