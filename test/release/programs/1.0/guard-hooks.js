import assert from 'node:assert/strict';
import Koa from 'koa';
import { currentUser, RetokenError } from 'retoken';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const monitor = {
  seen: [],
  note(error, ctx, level = 'warn') {
    this.seen.push(`${level} ${error.code} ${ctx.path}`);
  },
};
const auth = await createTestAuth({
  ambientUser: true,
  getToken: (ctx, name = 'access_token') => ctx.query[name] ?? ctx.cookies.get(name),
  async onVerified(user, ctx, banned = ['mallory']) {
    if (banned.includes(user.sub)) throw new RetokenError('token_revoked', 'Banned.');
    ctx.state.account = { id: user.sub };
    return user.tenant !== 'closed';
  },
  onRejected: monitor.note.bind(monitor),
  errorBody: async (error, ctx, ok = false) => ({ ok, reason: error.code, path: ctx.path }),
});

const whoAmI = async () => currentUser().sub;
const app = new Koa().use(auth.routes()).use(auth.protect());
const call = await serve(app.use(async (ctx) => (ctx.body = [ctx.state.account.id, await whoAmI()])));

const token = await auth.tokenFor('ada');
assert.deepEqual((await call('/', { token })).body, ['ada', 'ada']);
assert.equal((await call('/', { headers: { Cookie: `access_token=${token}` } })).status, 200);
assert.equal((await call(`/auth/me?access_token=${token}`)).body.sub, 'ada');
assert.equal(currentUser(), undefined);

assert.deepEqual((await call('/a')).body, { ok: false, reason: 'token_missing', path: '/a' });
assert.equal((await call('/b', { token: await auth.tokenFor('mallory') })).status, 401);
assert.equal(
  (await call('/c', { token: await auth.tokenFor({ claims: { tenant: 'closed' } }) })).status,
  403,
);
assert.deepEqual(monitor.seen, ['warn token_missing /a', 'warn token_revoked /b', 'warn forbidden /c']);
await auth.close();
