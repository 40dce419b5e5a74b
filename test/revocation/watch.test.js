import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import jwt from 'jsonwebtoken';
import { createVerifier } from 'retoken/verifier';
import { revokeKey } from '../../dist/changes/keys.js';
import { startApp } from '../support/app.js';
import { headerOf, times } from '../support/http.js';
import { PARTNER, SHARED_SECRET } from '../support/issuers.js';
import { testEachStore } from '../support/stores.js';
import { startService, verifierFor } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

async function signIn({ auth }, subject = 'user-1', more = {}) {
  const pair = await auth.issue({ subject, ...more });
  return { ...pair, user: await auth.verify(pair.access_token) };
}

/** The reasons that a new watcher has heard. */
function heardBy(auth, user) {
  const heard = [];
  auth.watch(user, (reason) => heard.push(reason));
  return heard;
}
const firstOf = (heard) => eventually('the listener is called', () => heard[0]);

testEachStore(
  'a listener is called once, before the revocation returns, in any process',
  async (t, store) => {
    const app = await startApp(t, store);
    const other = await app.another();
    const [{ user }, spared] = [await signIn(app), await signIn(app)];
    const heard = [heardBy(app.auth, user), heardBy(other.auth, user), heardBy(other.auth, spared.user)];
    other.auth.watch(user, () => t.fail('It was stopped.'))();

    await app.auth.revoke({ session: user.sid });
    t.deepEqual(heard, [['revoked'], ['revoked'], []]);
    await app.auth.revoke({ all: true });
    t.deepEqual(heard, [['revoked'], ['revoked'], ['revoked']]);
  },
);

test('a listener that throws, checks a token or closes the instance harms nobody else', async (t) => {
  const app = await startApp(t);
  const { auth } = await app.another();
  const { user, access_token } = await signIn(app);
  let checked;
  auth.watch(user, () => JSON.parse('{'));
  auth.watch(user, () => Promise.reject(new Error('Failed.')));
  auth.watch(user, () => (checked = auth.verify(access_token).catch(({ code }) => code)));
  const heard = heardBy(auth, user);
  await app.auth.revoke({ session: user.sid });
  t.deepEqual([heard, await checked], [['revoked'], 'token_revoked']);

  const next = await signIn(app);
  let closed;
  auth.watch(next.user, () => (closed = auth.close()));
  await app.auth.revoke({ session: next.user.sid });
  await closed;
  await t.throwsAsync(auth.verify(next.access_token), { code: 'unavailable' });
});

testEachStore(
  'what happened between the check and the call is reported at once, however long ago',
  async (t, store) => {
    const app = await startApp(t, store);
    const [ended, changed, timedOut, live] = await times(4, (n) =>
      signIn(app, `user-${n}`, n === 2 && { idleTtl: '1h' }),
    );
    await app.auth.revoke({ session: ended.session_id });
    await app.auth.updateSession(changed.session_id, { claims: { org: 'north' } });
    const atOnce = [heardBy(app.auth, ended.user), heardBy(app.auth, changed.user)];
    t.deepEqual(atOnce, [[], []], 'not before watch() has returned');
    await nextTurn();
    t.deepEqual(atOnce, [['revoked'], ['changed']]);

    app.clock.advance('90m');
    const { auth } = await app.restart();
    const heard = [live, ended, changed, timedOut].map(({ user }) => heardBy(auth, user));
    await firstOf(heard[3]);
    t.deepEqual(heard, [[], ['revoked'], ['changed'], ['expired']]);
  },
);

test('claims that were checked again after a change are good until the next change', async (t) => {
  const app = await startApp(t);
  const { auth } = app;
  const { access_token } = await signIn(app);
  for (const role of ['editor', 'viewer']) {
    const heard = heardBy(auth, await auth.verify(access_token));
    await app.parts.follower.sync();
    t.deepEqual(heard, []);
    await auth.userChanged('user-1', { roles: [role] });
    t.deepEqual(heard, ['changed']);
    t.deepEqual((await auth.verify(access_token)).roles, [role]);
  }
});

test('a watcher keeps no session alive, and follows one that others keep alive', async (t) => {
  const app = await startApp(t, { idleTtl: '1h' });
  const [idle, active] = [await signIn(app), await signIn(app)];
  const heard = [heardBy(app.auth, active.user), heardBy(app.auth, idle.user)];
  app.clock.advance('50m');
  await app.auth.refresh(active.refresh_token);
  app.clock.advance('10m');
  await firstOf(heard[1]);
  t.deepEqual(heard, [[], ['expired']]);
  app.clock.advance('3h');
  await app.sweep();
  t.is(await firstOf(heard[0]), 'expired');
});

test('a revoked token leaves a watcher alone, and a revoked key has it check again', async (t) => {
  const app = await startApp(t);
  const { user, access_token } = await signIn(app);
  const heard = heardBy(app.auth, user);
  await app.api.invalidate(access_token, 'token');
  t.deepEqual(heard, []);
  await revokeKey(app.parts, headerOf(access_token).kid, { actor: 'test' });
  t.deepEqual(heard, ['changed']);
});

test('a process that is cut off for STALE_LIMIT, or closes, says unavailable', async (t) => {
  const app = await startApp(t, { staleLimit: '200ms' });
  const other = await app.another();
  const { user } = await signIn(app);
  const heard = [heardBy(app.auth, user), heardBy(other.auth, user)];
  await other.auth.close();
  t.deepEqual(heard, [[], ['unavailable']]);
  t.is(await firstOf(heardBy(other.auth, user)), 'unavailable');

  await app.parts.store.write((db) => db.schema.renameTable('retoken_revocations', 'gone'));
  t.is(await firstOf(heard[0]), 'unavailable');
});

test('50,000 watchers share one timer, and a query for each batch of expired tokens', async (t) => {
  const app = await startApp(t);
  const { user } = await signIn(app);
  const read = app.parts.store.read;
  let [queries, heard] = [0, 0];
  app.parts.store.read = (work, lane, anew) => ((queries += lane === 'log' ? 0 : 1), read(work, lane, anew));
  for (let n = 0; n < 50_000; n++) app.auth.watch(user, () => heard++);
  await sleep(1200);
  t.true(queries < 5, `${queries} queries`);

  app.clock.advance('1h');
  await eventually('they are looked up', () => queries >= 200);
  await app.auth.revoke({ session: user.sid });
  t.is(heard, 50_000);
  t.true(queries < 210, `${queries} queries`);
});

test("another issuer's token expires at its exp, with or without a database", async (t) => {
  const trust = { issuer: 'https://other.example.com', audience: 'api', secret: SHARED_SECRET };
  const tokenUntil = (exp) =>
    jwt.sign({ iss: trust.issuer, aud: 'api', sub: 'a', sid: 'b', jti: 'c', exp }, trust.secret);
  const { auth, clock } = await startApp(t, { trust });
  const heard = heardBy(auth, await auth.verify(tokenUntil(clock() / 1000 + 600)));
  await auth.revoke({ all: true });
  t.deepEqual(heard, []);
  clock.advance('10m');
  t.is(await firstOf(heard), 'expired');

  const verifier = await createVerifier({ trust });
  t.is(
    await firstOf(heardBy(verifier, await verifier.verify(tokenUntil(Math.ceil(Date.now() / 1000) + 1)))),
    'expired',
  );
});

test('watch() names a wrong argument', async (t) => {
  const app = await startApp(t);
  const { user, access_token } = await signIn(app);
  for (const wrong of [[access_token, () => {}], [undefined, () => {}], [user]])
    t.throws(() => app.auth.watch(...wrong), { message: /takes the claims .* and a function/ });
});

test("another issuer's token whose exp is text is reported when it expires", async (t) => {
  const app = await startApp(t, { trust: { ...PARTNER, secret: SHARED_SECRET } });
  const claims = {
    iss: PARTNER.issuer,
    aud: PARTNER.audience,
    sub: 'partner-1',
    exp: String(app.clock() / 1000 + 60),
  };
  const heard = heardBy(app.auth, await app.auth.verify(jwt.sign(JSON.stringify(claims), SHARED_SECRET)));
  app.clock.advance('61s');
  t.is(await firstOf(heard), 'expired');
});

test('a key that is revoked between verify and watch is reported, also at a verifier and for changed claims', async (t) => {
  const app = await startService(t);
  const verifier = await verifierFor(t, app.api.url);
  const [plain, changed] = [await signIn(app), await signIn(app)];
  await app.auth.updateSession(changed.session_id, { claims: { org: 'north' } });
  const checked = [];
  for (const auth of [app.auth, verifier])
    for (const { access_token } of [plain, changed]) checked.push([auth, await auth.verify(access_token)]);

  await revokeKey(app.parts, headerOf(plain.access_token).kid, { actor: 'test' });
  const heard = checked.map(([auth, user]) => heardBy(auth, user));
  const later = heardBy(app.auth, (await signIn(app)).user);
  await nextTurn();
  t.deepEqual([heard, later], [checked.map(() => ['changed']), []]);
});
