import assert from 'node:assert/strict';
import Koa from 'koa';
import { attachJQuery, createClient } from 'retoken/browser';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const shared = { header: 'X-Auth', scheme: 'Token', renewalHeader: 'X-Renewed', envelope: true };
const auth = await createTestAuth({ ...shared, authenticate: ({ username }) => ({ subject: username }) });
const app = new Koa().use(auth.routes({ prefix: '/api' })).use(auth.protect());
app.use((ctx) => (ctx.status = 204));
const [home, listed, other] = await Promise.all([app, app, app].map(serve));

const paths = [];
const client = createClient({
  ...shared,
  baseUrl: home.url,
  prefix: '/api',
  origins: [listed.url],
  storage: 'local',
  storageKey: 'shop',
  fetch(request) {
    paths.push(new URL(request.url).pathname);
    return fetch(request);
  },
});

assert.equal((await client.login({ username: 'ada', password: 'secret' })).sub, 'ada');
assert.equal((await client.fetch(new Request(`${listed.url}/a`))).status, 204);
assert.equal((await client.fetch(`${other.url}/b`)).status, 401);
assert.deepEqual(paths, ['/api/auth/login', '/a', '/b']);

// jQuery needs a page, so this is the stand-in of an app's unit test.
attachJQuery(client, { ajaxTransport() {} })();
assert.equal(createClient({ storage: 'cookie' }).user, null);
assert.throws(() => createClient({ baseURL: home.url }), { code: 'invalid_setting' });
await auth.close();
