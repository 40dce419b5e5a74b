import { readdirSync } from 'node:fs';
import test from 'ava';
import Koa from 'koa';
import { createTestAuth, unsafeAcceptAnyToken } from 'retoken/testing';
import { tempFolder } from '../support/folders.js';
import { logOf, whoAmI } from '../support/guarded.js';
import { freePort, listen } from '../support/http.js';
import { partnerToken } from '../support/issuers.js';

async function testApp(t, options) {
  const auth = await createTestAuth(options);
  t.teardown(() => auth.close());
  return { auth, api: await listen(t, new Koa().use(auth.routes()).use(auth.protect()).use(whoAmI)) };
}

function setEnvironment(t, name) {
  const before = process.env.NODE_ENV;
  t.teardown(() => (process.env.NODE_ENV = before));
  if (name === undefined) delete process.env.NODE_ENV;
  else process.env.NODE_ENV = name;
}

test('createTestAuth gives a full instance, on a clock that the test moves', async (t) => {
  const { auth, api } = await testApp(t, { accessTtl: '10m', registration: 'open' });
  const token = await auth.tokenFor({ subject: 'user-2', roles: ['admin'] });
  t.like(await api.me(token), { body: { sub: 'user-2', roles: ['admin'] }, renewal: null });
  t.is((await api.get('/', await auth.tokenFor())).body.sub, 'user-1');
  t.is((await api.get('/', await auth.tokenFor('user-3'))).body.sub, 'user-3');

  auth.advance('6m');
  t.truthy((await api.get('/', token)).renewal);
  auth.advance(7200);
  t.is((await api.get('/', token)).error, 'token_expired');
  t.throws(() => auth.advance('soon'), { message: /takes a duration/ });

  const { access_token } = await api.register();
  await api.invalidate(access_token);
  t.is((await api.get('/', access_token)).error, 'token_revoked');
});

test("createTestAuth touches no store that the app's options name, and shares nothing", async (t) => {
  const dataDir = tempFolder(t);
  const unused = `127.0.0.1:${await freePort()}`;
  const options = { dataDir, databaseUrl: `postgres://${unused}/app`, redisUrl: `redis://${unused}` };
  const [first, second] = [await testApp(t, options), await testApp(t, options)];
  t.is((await second.api.get('/', await first.auth.tokenFor())).error, 'token_invalid');
  t.deepEqual(readdirSync(dataDir), []);
});

test.serial('createTestAuth refuses to run in production', async (t) => {
  setEnvironment(t, 'production');
  await t.throwsAsync(createTestAuth(), { code: 'invalid_setting', message: /NODE_ENV=production/ });
});

for (const name of ['production', 'staging', '', undefined]) {
  test.serial(`unsafeAcceptAnyToken refuses to run under NODE_ENV=${name}`, (t) => {
    setEnvironment(t, name);
    t.throws(() => unsafeAcceptAnyToken(), { message: /only under NODE_ENV=test/ });
  });
}

for (const name of ['test', 'development']) {
  test.serial(`under NODE_ENV=${name} unsafeAcceptAnyToken believes any JWT, and warns once`, async (t) => {
    setEnvironment(t, name);
    const lines = await logOf(async () => {
      const api = await listen(t, new Koa().use(unsafeAcceptAnyToken({ except: '/open' })).use(whoAmI));
      t.is((await api.get('/', await partnerToken({ exp: 1 }))).body.sub, 'partner-1');
      t.is((await api.get('/', await partnerToken({ sub: undefined }))).body.sub, 'user-1');
      t.is((await api.get('/', 'rubbish')).error, 'token_malformed');
      t.is((await api.get('/')).error, 'token_missing');
      t.is((await api.get('/open')).status, 200);
    });
    t.is(lines.length, 1);
    t.regex(lines[0], /unsafeAcceptAnyToken/);
  });
}
