// What each released version stored must open whole. The secrets and tokens in fixtures/ guard nothing else.
import { copyFileSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClock, SERVICE_KEY, startApp } from '../support/app.js';
import { call, nameIn, newProfile, openTab, startSite, test as testInBrowser } from '../support/browser.js';
import { verdictOn } from '../support/cookies.js';
import { tempFolder } from '../support/folders.js';
import { query } from '../support/postgres.js';
import { testEachStore } from '../support/stores.js';

const FIXTURES = join(import.meta.dirname, 'fixtures');

/** Loads a fixture into an empty store, and starts on it a minute after it was written. */
async function open(t, version, store) {
  const read = (name) => readFileSync(join(FIXTURES, version, name), 'utf8');
  const options = { ...store };
  if (store.databaseUrl) {
    await query(store.databaseUrl, read('postgres.sql'));
    options.secret = read('secret').trim();
  } else {
    for (const name of ['retoken.db', 'secret'])
      copyFileSync(join(FIXTURES, version, name), join(store.dataDir, name));
  }
  const stored = JSON.parse(read(store.databaseUrl ? 'postgres.json' : 'sqlite.json'));
  return { ...stored, ...(await startApp(t, options, { clock: createClock(stored.writtenAt + 60_000) })) };
}

for (const version of readdirSync(FIXTURES)) {
  testEachStore(`the store, the secret and the pairs of ${version} open whole`, async (t, store) => {
    const { api, clock, pairs, password } = await open(t, version, store);
    for (const name of ['earlierEpoch', 'ended', 'tokenRevoked'])
      t.is((await api.me(pairs[name].access_token)).error, 'token_revoked', name);
    for (const name of ['earlierEpoch', 'ended'])
      t.is((await api.refresh(pairs[name].refresh_token)).error, 'invalid_grant', name);
    t.like((await api.me(pairs.outdated.access_token)).body, {
      name: 'Zoë',
      roles: ['support'],
      plan: 'pro',
    });
    t.is(
      (await api.refresh(pairs.used.refresh_token, 'retry-key')).body.refresh_token,
      pairs.successor.refresh_token,
    );
    t.is((await api.post('/auth/login', { username: 'locked', password })).error, 'account_locked');
    t.is((await api.get('/admin/events?user=locked', SERVICE_KEY)).body.items.at(-1).type, 'account_created');

    if (pairs.short) {
      t.is((await api.me(pairs.short.access_token)).body.org, 'north');
      t.like((await api.refresh(pairs.short.refresh_token)).body, { remember: false, expires_in: 1200 });
    }

    clock.advance('30m');
    if (pairs.short) t.is((await api.refresh(pairs.short.refresh_token)).error, 'invalid_grant');
    t.like((await api.me(pairs.elsewhere.access_token)).body, { sub: 'user-1', roles: ['payer'], tenant: 7 });
    for (const name of ['tokenRevoked', 'successor', 'elsewhere'])
      t.is((await api.refresh(pairs[name].refresh_token)).status, 200, name);

    const { access_token } = await api.login('zoë', password);
    t.is((await api.invalidate(access_token)).status, 204);
    t.is((await api.me(access_token)).error, 'token_revoked');
  });

  if (JSON.parse(readFileSync(join(FIXTURES, version, 'sqlite.json'), 'utf8')).more) {
    testEachStore(`the cookies and the other credentials of ${version} open whole`, async (t, store) => {
      const { auth, api, more } = await open(t, version, { ...store, sessionCookie: 'bound' });
      const { cookie, device, bound, apiToken, acting, resetToken } = more;
      t.like(await verdictOn(auth, cookie), { sub: 'agent', roles: ['support'] });
      t.deepEqual(
        [(await verdictOn(auth, device.both)).sub, await verdictOn(auth, device.long)],
        ['user-3', 'token_missing'],
      );
      t.is((await api.refresh(bound.refresh_token)).error, 'invalid_dpop_proof');
      t.like(await auth.verify(apiToken, { apiScope: 'read' }), {
        sub: 'user-1',
        api_token: { name: 'export' },
      });
      t.is((await auth.users.resetPassword(resetToken, 'another password')).username, 'locked');

      t.is((await api.invalidate(acting.access_token, 'all')).error, 'forbidden');
      const { access_token } = await auth.refresh(acting.refresh_token);
      t.is((await auth.verify(access_token)).act.sub, 'agent');
      await auth.revoke({ subject: 'agent' });
      t.is((await api.me(access_token)).error, 'token_revoked');
    });
  }

  testInBrowser(`the browser's entry of ${version} keeps its user signed in`, async (t) => {
    const site = await startSite(t);
    const { api, clock, entry } = await open(t, version, { dataDir: tempFolder(t), corsOrigins: site });
    const profile = await newProfile(t, {
      storageState: {
        cookies: [],
        origins: [{ origin: site, localStorage: [{ name: 'retoken', value: entry }] }],
      },
    });
    const tab = await openTab(profile, site, { baseUrl: api.url });
    t.is(await nameIn(tab), 'Zoë');
    t.is(await call(tab, '/auth/me'), 200);
    clock.advance('1d');
    t.is(await call(tab, '/auth/me'), 200);
  });
}
