import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { currentUser } from 'retoken';
import { logOf, startChain, whoAmI } from '../support/guarded.js';
import { times } from '../support/http.js';

const usual = (auth) => [auth.routes(), auth.protect(), whoAmI];
const adminsOnly = (auth) => [auth.protect(), auth.require({ role: 'admin' }), whoAmI];
const broken = () => Promise.reject(new Error('The hook broke.'));

test('onVerified refuses a request by giving false, and only so', async (t) => {
  const onVerified = async (user, ctx) => (user.sub === ctx.query.ban ? false : undefined);
  const { api, parts, token } = await startChain(t, usual, { onVerified });
  t.is((await api.get('/', token)).status, 200);
  t.like(await api.get('/?ban=user-1', token), { status: 403, error: 'forbidden' });
  t.deepEqual(parts.guard.outcomes, { accepted: 1, renewed: 0, forbidden: 1 });
});

test('a user whom onVerified refuses is nobody on an open path', async (t) => {
  const chain = (auth) => [auth.protect({ optional: true }), whoAmI];
  const { api, token } = await startChain(t, chain, { onVerified: () => false });
  t.deepEqual((await api.get('/', token)).body, { sub: 'nobody' });
});

for (const hook of ['onVerified', 'getToken']) {
  test(`when ${hook} throws, the request goes no further and has no user`, async (t) => {
    const catchAll = (ctx, next) => next().catch((error) => (ctx.body = [error.message, ctx.state]));
    const chain = (auth) => [catchAll, auth.protect({ optional: true }), whoAmI];
    const { api, token } = await startChain(t, chain, { [hook]: broken });
    t.deepEqual((await api.get('/', token)).body, ['The hook broke.', {}]);
  });
}

test('onRejected hears of each refusal, and cannot undo it', async (t) => {
  const heard = [];
  const onRejected = (error, ctx) => {
    heard.push(`${ctx.path} ${error.code}`);
    ctx.status = 200;
  };
  const { api, token } = await startChain(t, adminsOnly, { onRejected });
  t.is((await api.get('/a')).status, 401);
  t.is((await api.get('/b', token)).status, 403);
  t.deepEqual(heard, ['/a token_missing', '/b forbidden']);
});

test('errorBody gives the body of a 401 or 403, with the same status and headers', async (t) => {
  const errorBody = async (error, ctx) => ({ ok: false, why: error.code, at: ctx.path });
  const { api, clock, token } = await startChain(t, adminsOnly, { errorBody });
  t.like(await api.get('/a', token), { status: 403, body: { ok: false, why: 'forbidden', at: '/a' } });
  clock.advance('2h');
  const answer = await api.get('/b', token);
  t.like(answer, { status: 401, body: { ok: false, why: 'token_expired', at: '/b' } });
  t.is(answer.headers.get('Token-Expired'), 'true');
});

test.serial('a refusal stands when onRejected and errorBody throw, and the log says so', async (t) => {
  const { api } = await startChain(t, usual, { onRejected: broken, errorBody: broken, logLevel: 'error' });
  const lines = await logOf(async () => t.like(await api.get('/'), { status: 401, error: 'token_missing' }));
  t.is(lines.filter((line) => line.includes('The hook broke.')).length, 2);
});

test("envelope wraps the bodies of /auth, keeps the statuses, and leaves the app's routes alone", async (t) => {
  const { api, token } = await startChain(t, usual, { envelope: true });
  t.like(await api.me(token), { status: 200, body: { code: 200, message: 'ok', data: { sub: 'user-1' } } });
  t.like(await api.me(), { status: 401, body: { code: 401, data: { error: 'token_missing' } } });
  t.deepEqual((await api.get('/', token)).body, { sub: 'user-1' });
  t.is((await api.get('/')).error, 'token_missing');
});

async function ambientSubject(ctx) {
  await sleep(5);
  ctx.body = currentUser()?.sub ?? 'nobody';
}

test('currentUser() gives each of many parallel requests its own user', async (t) => {
  const chain = (auth) => [auth.protect({ optional: true }), ambientSubject];
  const { api, tokenFor } = await startChain(t, chain, { ambientUser: true });
  const subjects = await times(20, (n) => (n % 4 === 0 ? 'nobody' : `user-${n}`));
  const answers = await times(20, async (n) =>
    api.get('/', subjects[n] === 'nobody' ? undefined : await tokenFor({ subject: subjects[n] })),
  );
  t.deepEqual(
    answers.map(({ body }) => body),
    subjects,
  );
  t.is(currentUser(), undefined);
});

test('without ambientUser nothing is tracked', async (t) => {
  const { api, token } = await startChain(t, (auth) => [auth.protect(), ambientSubject]);
  t.is((await api.get('/', token)).body, 'nobody');
});

for (const [what, refusal] of [
  ['false', false],
  ['an Error', new Error('Suspended.')],
]) {
  test(`onVerified that gives ${what} shuts every route at which a token reaches beyond its own session`, async (t) => {
    let isSuspended = true;
    const onVerified = (user, ctx) => (isSuspended && ctx.state.user === user ? refusal : true);
    const chain = (auth) => [auth.routes(), auth.protect(), whoAmI];
    const { api, token: other, tokenFor } = await startChain(t, chain, { onVerified });
    const token = await tokenFor({ roles: ['retoken:admin'] });
    for (const answer of [
      await api.get('/orders', token),
      await api.get('/admin/users', token),
      await api.post('/admin/revoke', { all: true }, { token }),
      await api.post('/auth/invalidate?scope=others', undefined, { token }),
      await api.post('/auth/invalidate', { scope: 'all', access_token: token }),
    ])
      t.like(answer, { status: 403, error: 'forbidden' });
    t.is((await api.invalidate(token)).status, 204);

    isSuspended = false;
    t.is((await api.get('/orders', other)).status, 200);
  });
}
