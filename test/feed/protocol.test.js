// The service's side, as a verifier in another language would use it.
import test from 'ava';
import { callRoll } from '../../dist/changes/roll-call.js';
import { followersOf } from '../../dist/operator/lists.js';
import { MAX_VERIFIERS } from '../../dist/revocation/feed/protocol.js';
import { recordPositions } from '../../dist/store/tables/followers.js';
import { createClock, SERVICE_KEY, startApp, VERIFIER_KEY } from '../support/app.js';
import { timesInTurn } from '../support/http.js';
import { READ_KEY, startServiceApp } from '../support/service-app.js';
import { testEachStore } from '../support/stores.js';
import { askFeed, serveVerifier, startService, verifierFor } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

const ID = 'a-verifier-by-hand';
const START = { id: ID, position: 0, mark: 0 };
const verifiersOf = async (parts) => (await followersOf(parts)).filter(({ kind }) => kind === 'verifier');

/** Follows until it has the right to a lease. Gives the last answer, and all the entries. */
async function catchUp(api, id = ID) {
  const entries = [];
  let place = START;
  return eventually('it is on record at the head', async () => {
    const { body } = await askFeed(api, '', { id, position: place.position, mark: place.mark });
    entries.push(...body.entries);
    place = body;
    return body.recorded === body.head && { ...body, entries };
  });
}

test('the feed is off without VERIFIER_KEY, takes no other key, and its key opens nothing else', async (t) => {
  const off = await startServiceApp(t);
  t.is((await askFeed(off.api, '', START)).status, 404);

  const { api, auth } = await startServiceApp(t, { verifierKey: VERIFIER_KEY });
  const { access_token } = await auth.issue({ subject: 'user-1', roles: ['retoken:admin'] });
  for (const token of [undefined, SERVICE_KEY, READ_KEY, access_token, `${VERIFIER_KEY}x`]) {
    for (const path of ['', '/leave', '/terms', '/renew', '/retire', '/check', '/sessions']) {
      const { status, body } = await api.post(`/auth/feed${path}`, START, { token });
      t.is(status, 401);
      t.regex(body.error_description, token ? /Only RETOKEN_VERIFIER_KEY/ : /Send the key/);
    }
  }
  for (const path of ['/admin/users', '/admin/sessions', '/admin/events', '/metrics', '/auth/me'])
    t.is((await api.get(path, VERIFIER_KEY)).status, 401, path);
  const introspection = { form: { token: access_token }, token: VERIFIER_KEY };
  t.is((await api.send('POST', '/oauth/introspect', introspection)).status, 401);
});

test('VERIFIER_KEY must be long, and unlike the other secrets', async (t) => {
  for (const [verifierKey, message] of [
    ['short', /verifierKey.*32 characters/],
    [SERVICE_KEY, /verifierKey.*serviceKey|serviceKey.*verifierKey/],
  ])
    await t.throwsAsync(startApp(t, { verifierKey }), { code: 'invalid_setting', message });
});

test('text that is no token gets a refusal, and a start that is no date gets 400', async (t) => {
  const { api } = await startService(t);
  for (const token of ['', 'x'.repeat(9000)]) {
    const { body } = await askFeed(api, '/check', { token, renew: true });
    t.is(body.refusal.error, 'token_malformed');
  }
  const { status, body } = await askFeed(api, '', { ...START, started_at: 9e15 });
  t.is(status, 400);
  t.regex(body.error_description, /started_at/);
});

testEachStore('the feed tells ids and times, and no name, claim or token', async (t, store) => {
  const { api, auth } = await startService(t, { ...store, envelope: true });
  const user = {
    subject: 'private-subject',
    name: 'private-name',
    roles: ['private-role'],
    claims: { a: 'private' },
  };
  const pairs = await timesInTurn(3, () => auth.issue(user));
  await auth.revoke({ session: pairs[0].session_id, reason: 'private' });
  await api.invalidate(pairs[1].access_token, 'token');
  await auth.userChanged(user.subject, { roles: ['private-too'] });

  const answers = [
    (await askFeed(api, '', START)).body,
    (await askFeed(api, '/sessions', { ids: pairs.map(({ session_id }) => session_id) })).body,
  ];
  t.deepEqual(
    new Set(answers[0].entries.map(({ kind }) => kind)),
    new Set(['keys', 'session', 'token', 'outdated']),
  );
  t.is(answers[1].sessions.length, 2);
  t.notRegex(JSON.stringify(answers), /private|"eyJ|rt1\./i);
});

testEachStore(
  'a position from the future, or from another log, is told to start over and confirms nothing',
  async (t, store) => {
    const { api, parts } = await startService(t, store);
    const { head, mark } = (await askFeed(api, '', START)).body;
    for (const place of [
      { position: head + 1, mark },
      { position: Number.MAX_SAFE_INTEGER, mark: 0 },
      { position: head, mark: mark + 1 },
    ])
      t.like((await askFeed(api, '', { id: ID, ...place })).body, {
        start_over: true,
        recorded: null,
        position: 0,
      });
    t.deepEqual(await verifiersOf(parts), []);
  },
);

testEachStore(
  'a held request is answered with the next entry, and the revocation waits for the word that it has come',
  async (t, store) => {
    const { api, auth, parts } = await startService(t, store);
    const { session_id } = await auth.issue({ subject: 'user-1' });
    let place = await catchUp(api);
    const ask = async () =>
      (place = (await askFeed(api, '', { id: ID, position: place.position, mark: place.mark, wait: 350 }))
        .body);

    const revoking = auth.revoke({ session: session_id });
    await eventually('the entry comes', async () => (await ask()).entries.length > 0);
    t.like(place.entries, [{ kind: 'session', target: session_id }]);
    await eventually('it is on record', async () => (await ask()).recorded === place.head);
    await revoking;
    t.like(await verifiersOf(parts), [{ id: ID, behind: 0 }]);
  },
);

testEachStore('a long log comes in pages', async (t, store) => {
  const { api, auth, parts } = await startService(t, store);
  const until = Date.now() + 3_600_000;
  await parts.commit({ actor: 'system' }, async (change) => {
    for (let n = 0; n < 2500; n++)
      change.revoke({
        kind: 'session',
        target: `session-${n}`,
        threshold: 0,
        cache_until: until,
        keep_until: until,
      });
  });
  const { access_token } = await auth.issue({ subject: 'user-1' });
  await auth.revoke({ token: access_token });

  const { body } = await askFeed(api, '', START);
  t.true(body.entries.length === 1000 && body.position < body.head);
  t.is((await (await serveVerifier(t, api.url)).get('/', access_token)).error, 'token_revoked');
});

testEachStore(
  'the row of a verifier that has gone is removed, and that of one that is there is not',
  async (t, store) => {
    const clock = createClock();
    const { api, parts } = await startService(t, store, { clock });
    await catchUp(api);
    const there = await verifierFor(t, api.url, { name: 'still there' });
    const names = async () => (await verifiersOf(parts)).map(({ name }) => name).sort();
    t.deepEqual(await names(), [ID, 'still there']);

    clock.advance('1m');
    await callRoll(parts);
    await eventually('only one is left', async () => (await names()).join() === 'still there');
    await there.close();
    t.deepEqual(await names(), []);
  },
);

test('a verifier past the limit is refused, and is let in once there is room', async (t) => {
  const { api, auth, parts } = await startService(t);
  const { access_token } = await auth.issue({ subject: 'user-1' });
  const { position } = await catchUp(api);
  const others = Array.from({ length: MAX_VERIFIERS - 1 }, (_, n) => ({
    ...{ id: `verifier:${n}`, name: 'other', startedAt: 0 },
    ...{ history: '', position },
  }));
  await parts.store.write((db) => recordPositions(db, others, 0));
  await parts.follower.sync();

  t.is((await askFeed(api, '', { ...START, id: 'one-verifier-too-many' })).status, 429);
  t.is((await askFeed(api, '', START)).status, 200);
  const there = await serveVerifier(t, api.url);
  const { status, body } = await there.get('/', access_token);
  t.is(status, 503);
  t.regex(body.error_description, /1000 verifiers, which is its limit/);

  await askFeed(api, '/leave', { id: ID });
  await eventually('it is let in', async () => (await there.get('/', access_token)).status === 200);
});

test('/metrics shows the followers, and how long one has been behind', async (t) => {
  const { api, parts, clock } = await startServiceApp(t, { verifierKey: VERIFIER_KEY });
  await catchUp(api);
  const entry = {
    kind: 'session',
    target: 'a',
    threshold: 0,
    cache_until: 0,
    keep_until: 0,
    created_at: clock(),
  };
  await parts.store.write((db) => db('retoken_revocations').insert(entry));
  clock.advance('2s');

  const { body } = await api.get('/metrics', READ_KEY);
  t.regex(body, /^retoken_followers{kind="process"} 1\nretoken_followers{kind="verifier"} 1$/m);
  t.regex(body, new RegExp(`^retoken_follower_lag_seconds{kind="verifier",name="${ID}",id="${ID}"} 2$`, 'm'));
});
