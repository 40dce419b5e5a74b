// What an app once said of a user must not come back after it has said otherwise.
import { RetokenError } from 'retoken';
import { startApp } from '../support/app.js';
import { claimsOf } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';

const setRows = ({ parts }, values) => parts.store.write((db) => db('retoken_sessions').update(values));

test('issue refuses a user whom loadUser calls locked', async (t, store) => {
  const loadUser = () => Promise.reject(new RetokenError('account_locked', 'Locked.'));
  const { auth, rows } = await startApp(t, { ...store, loadUser });
  await t.throwsAsync(auth.issue({ subject: 7 }), { code: 'account_locked' });
  t.deepEqual(await rows('sessions'), []);
});

test('a claim from issue does not come back once userChanged has replaced it, and null removes one', async (t, store) => {
  const { auth } = await startApp(t, store);
  const { access_token } = await auth.issue({
    subject: 7,
    claims: { plan: 'pro', org: 'north', beta: true },
  });
  async function after(claims) {
    await auth.userChanged(7, { claims });
    const user = await auth.verify(access_token);
    return Object.fromEntries(
      ['plan', 'org', 'beta', 'theme'].flatMap((name) => (name in user ? [[name, user[name]]] : [])),
    );
  }
  t.deepEqual(await after({ plan: 'free' }), { plan: 'free', org: 'north', beta: true });
  t.deepEqual(await after({ theme: 'dark' }), { org: 'north', beta: true, theme: 'dark' });
  t.deepEqual(await after({ beta: null, theme: null }), { org: 'north' });
});

test('nor does one that release 1.5 only hid', async (t, store) => {
  const app = await startApp(t, store);
  const { access_token } = await app.auth.issue({ subject: 7, claims: { plan: 'pro' } });
  await setRows(app, { profile: JSON.stringify({ name: '7', roles: [], claims: { plan: 'free' } }) });
  await app.auth.userChanged(7, { claims: { theme: 'dark' } });
  t.like(await app.auth.verify(access_token), { plan: undefined, theme: 'dark' });
});

for (const [who, asStored] of [['this release'], ['release 1.5', { given_profile: '{"roles":["admin"]}' }]]) {
  test(`a role given to userChanged in ${who} wins over loadUser only for the life of a token`, async (t, store) => {
    const app = await startApp(t, { ...store, loadUser: () => ({ roles: ['member'] }) });
    const { auth, api, clock } = app;
    const [soon, inGrace, idle] = [
      await auth.issue({ subject: 7 }),
      await auth.issue({ subject: 7 }),
      await auth.issue({ subject: 7 }),
    ];
    const rolesAfterRefresh = async (pair) =>
      claimsOf((await auth.refresh(pair.refresh_token)).access_token).roles;
    await auth.userChanged(7, { roles: ['admin'] });
    if (asStored) await setRows(app, asStored);

    clock.advance('15m');
    t.deepEqual(await rolesAfterRefresh(soon), ['admin']);
    await auth.userChanged(7, { name: 'A change of another field' });
    clock.advance('15m');
    t.deepEqual((await api.me(inGrace.access_token)).body.roles, ['member']);
    clock.advance('9d');
    t.deepEqual(await rolesAfterRefresh(idle), ['member']);
  });
}

for (const [how, remove] of Object.entries({
  updateSession: (auth, id) => auth.updateSession(id, { claims: { auth_time: null } }),
  userChanged: (auth) => auth.userChanged(7, { claims: { auth_time: null } }),
})) {
  test(`an old auth_time from issue still fails maxAge after ${how} has removed it`, async (t, store) => {
    const app = await startApp(t, store);
    const { auth, clock } = app;
    for (const isOfRelease15 of [false, true]) {
      const pair = await auth.issue({ subject: 7, claims: { auth_time: clock() / 1000 - 3600 } });
      if (isOfRelease15) await setRows(app, { authenticated_at: clock() });
      await remove(auth, pair.session_id);
      const isRecent = async (token) =>
        (await auth.check({ headers: { authorization: `Bearer ${token}` } }, { maxAge: '5m' })).ok;
      t.false(await isRecent(pair.access_token));
      t.true(await isRecent((await auth.reauthenticate(pair.access_token)).access_token));
    }
  });
}

test("nor does a claim from issue come back once a built-in account's has replaced it", async (t, store) => {
  const { auth } = await startApp(t, store);
  const { id } = await auth.users.create({ username: 'demo', password: 'a-long-password' });
  const { access_token } = await auth.issue({ subject: id, claims: { plan: 'pro', org: 'north' } });
  const plain = await auth.issue({ subject: id });
  await auth.users.update(id, { claims: { plan: 'free' } });
  for (const token of [access_token, plain.access_token]) t.is((await auth.verify(token)).plan, 'free');
  await auth.users.update(id, { claims: { theme: 'dark' } });
  t.like(await auth.verify(access_token), { plan: undefined, org: 'north', theme: 'dark' });
});
