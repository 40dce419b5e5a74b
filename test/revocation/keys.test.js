import { createPrivateKey } from 'node:crypto';
import { SignJWT } from 'jose';
import { revokeKey, rotateKey } from '../../dist/changes/keys.js';
import { startApp } from '../support/app.js';
import { deployment } from '../support/command.js';
import { claimsOf, headerOf } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';

const OPERATOR = { actor: 'test' };
const kidOf = (pair) => headerOf(pair.access_token).kid;
const published = async (api) => (await api.get('/.well-known/jwks.json')).body.keys.map(({ kid }) => kid);

test('the JWKS holds the public half of the signing key and nothing else', async (t, store) => {
  const { auth, api } = await startApp(t, store);
  const { keys } = (await api.get('/.well-known/jwks.json')).body;
  t.like(keys, [
    { kty: 'EC', crv: 'P-256', alg: 'ES256', use: 'sig', kid: kidOf(await auth.issue({ subject: 'u' })) },
  ]);
  t.deepEqual(Object.keys(keys[0]).sort(), ['alg', 'crv', 'kid', 'kty', 'use', 'x', 'y']);
});

test('an aged key has a successor that is published an hour before it signs', async (t, store) => {
  const first = await startApp(t, store);
  const second = await first.another();
  const { auth, api, clock } = second;
  const login = () => auth.issue({ subject: 'user-1' });
  const old = kidOf(await login());

  clock.advance('718h');
  await first.sweep();
  t.deepEqual(await published(api), [old]);
  clock.advance('1h');
  await Promise.all([first.sweep(), second.sweep()]);
  const [successor, ...others] = await published(api);
  t.deepEqual(others, [old]);

  clock.advance('3599s');
  const last = await login();
  t.is(kidOf(last), old);
  clock.advance('1s');
  t.is(kidOf(await login()), successor);

  clock.advance('79m');
  t.is(headerOf((await api.get('/', last.access_token)).renewal).kid, successor);
  clock.advance('2m');
  t.deepEqual(await published(api), [successor]);
  t.is((await api.get('/', last.access_token)).error, 'token_expired');
  t.is((await api.invalidate(last.access_token)).status, 204);

  clock.advance('91d');
  await first.sweep();
  t.false((await first.rows('keys')).some(({ id }) => id === old));
});

test('with KEY_ROTATION=0 a key is never replaced', async (t, store) => {
  const { api, clock, sweep } = await startApp(t, { ...store, keyRotation: 0 });
  clock.advance('1000d');
  await sweep();
  t.is((await published(api)).length, 1);
});

test('a rotation switches at once, and a key that was only published never takes over', async (t, store) => {
  const { auth, clock, parts, sweep } = await startApp(t, store);
  clock.advance('30d');
  await sweep();
  const kid = await rotateKey(parts, OPERATOR);
  for (const wait of [0, '2h']) {
    clock.advance(wait);
    t.is(kidOf(await auth.issue({ subject: 'user-1' })), kid);
  }
});

test('an old key lasts as long as the longest tokens that it has signed', async (t, store) => {
  const short = await startApp(t, { ...store, accessTtl: '1m', grace: 0 });
  const long = await short.another({ accessTtl: '10h' });
  const { access_token } = await long.auth.issue({ subject: 'user-1' });
  await rotateKey(short.parts, OPERATOR);
  short.clock.advance('9h');
  t.is((await short.api.get('/', access_token)).status, 200);
});

test('a thief can sign nothing that counts with a retired or a revoked key', async (t, store) => {
  const { auth, api, clock, parts, rows } = await startApp(t, store);
  const pair = await auth.issue({ subject: 'user-1' });
  const [{ id, sealed_private_key }] = await rows('keys');
  const stolen = createPrivateKey(parts.vault.open(sealed_private_key, id).text);
  const forged = await new SignJWT({ ...claimsOf(pair.access_token), exp: 4e9 })
    .setProtectedHeader(headerOf(pair.access_token))
    .sign(stolen);
  t.is((await api.get('/', forged)).status, 200);

  await rotateKey(parts, OPERATOR);
  clock.advance('2h');
  t.is((await api.get('/', forged)).error, 'token_invalid');

  await revokeKey(parts, id, OPERATOR);
  t.is((await api.invalidate(forged)).error, 'token_revoked');
  t.is((await api.refresh(pair.refresh_token)).status, 200);
});

test('a process that meets an unknown key reloads before it refuses', async (t, store) => {
  const first = await startApp(t, store);
  const second = await first.another();
  // Hidden from the table of followers, the second is not waited for, as if it had only just started.
  await first.parts.store.write((db) => db('retoken_followers').update({ applied: 1e9 }));
  await rotateKey(first.parts, OPERATOR);
  const { access_token } = await first.auth.issue({ subject: 'user-1' });
  t.is((await second.api.get('/', access_token)).status, 200);
});

test('the keys command lists, rotates and revokes, and signs nobody out', async (t, store) => {
  const { run, serve } = deployment(t, store);
  const { api } = await serve();
  const keys = async (...args) => JSON.parse((await run(['keys', ...args, '--json'])).stdout);
  const before = await api.register();

  const { kid } = await keys('rotate');
  const after = await api.login();
  t.is(kidOf(after), kid);
  t.is((await api.me(before.access_token)).status, 200);
  t.like(await keys('list'), [
    { kid, state: 'signing' },
    { kid: kidOf(before), state: 'verifying' },
  ]);

  const { successor } = await keys('revoke', kid);
  t.is((await api.me(after.access_token)).error, 'token_revoked');
  t.is((await api.me(before.access_token)).status, 200);
  t.deepEqual(await published(api), [successor, kidOf(before)]);
  const next = (await api.refresh(after.refresh_token)).body;
  t.is(kidOf(next), successor);
  t.is((await api.me(next.access_token)).status, 200);

  t.like(await run(['keys', 'revoke', 'nonesuch']), { code: 1, stdout: '' });
});
