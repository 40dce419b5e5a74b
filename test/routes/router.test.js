import test from 'ava';
import bodyParser from 'koa-bodyparser';
import mountAt from 'koa-mount';
import { startApp } from '../support/app.js';
import { PASSWORD } from '../support/http.js';
import { rawRequest, startServiceApp } from '../support/service-app.js';

const APP = 'https://app.example.com';
const CREDENTIALS = { username: 'demo', password: PASSWORD };

test('the service answers an unknown path with 404, and another method with 405 and Allow', async (t) => {
  const { api } = await startServiceApp(t);
  for (const path of ['/', '/auth/nothing', '/docs/package.json', '/docs/..%2Fkoa%2Fpackage.json'])
    t.like(await api.get(path), { status: 404, error: 'not_found' });

  for (const [method, path, allowed] of [
    ['GET', '/auth/login', 'POST'],
    ['OPTIONS', '/oauth/token', 'POST'],
    ['POST', '/healthz', 'GET, HEAD'],
    ['PUT', '/admin/users/1', 'PATCH, DELETE'],
  ]) {
    const answer = await api.send(method, path);
    t.like(answer, { status: 405, error: 'method_not_allowed' });
    t.is(answer.headers.get('Allow'), allowed);
  }
  t.like(await api.send('HEAD', '/healthz'), { status: 200, body: '' });
});

test('a request target that is no URL gets 400', async (t) => {
  const { api } = await startServiceApp(t);
  for (const target of ['http://[/auth/me', 'http://%zz@host/', '//a@[#']) {
    const { status, body } = await rawRequest(api.url, `GET ${target} HTTP/1.1`, 'Host: localhost');
    t.is(status, 400, target);
    t.is(JSON.parse(body).error, 'invalid_request');
  }
});

test('/readyz turns to 503 without the database, while /healthz stays 200', async (t) => {
  const { api, auth } = await startServiceApp(t);
  t.is((await api.get('/readyz')).status, 200);
  await auth.close();
  t.like(await api.get('/readyz'), { status: 503, error: 'unavailable' });
  t.is((await api.get('/healthz')).status, 200);
});

test('with a prefix the routes move, and every other request reaches the app unread', async (t) => {
  const mount = (app, auth) =>
    app.use(auth.routes({ prefix: '/api/v1/' })).use(async (ctx) => {
      ctx.body = `app: ${Buffer.concat(await ctx.req.toArray())}`;
    });
  const { api, auth } = await startApp(t, {}, { mount });
  t.is((await api.post('/api/v1/auth/register', CREDENTIALS)).status, 201);

  const ofService = ['/healthz', '/readyz', '/metrics', '/docs', '/openapi.json'];
  for (const path of ['/auth/login', '/api/v1/auth/other', ...ofService.map((own) => `/api/v1${own}`)]) {
    const { body, headers } = await api.send('POST', path, { body: '{ broken' });
    t.deepEqual([body, headers.get('Cache-Control')], ['app: { broken', null]);
  }
  for (const prefix of ['api', '/:tenant', '/a b'])
    t.throws(() => auth.routes({ prefix }), { code: 'invalid_setting', message: /^prefix / });
});

for (const [name, before] of Object.entries({
  'that reads both types': bodyParser(),
  'that reads only JSON': bodyParser({ enableTypes: ['json'] }),
  'that is switched off for these routes': (ctx, next) => ((ctx.disableBodyParser = true), next()),
})) {
  test(`the routes work after an app's body parser ${name}`, async (t) => {
    const { api } = await startApp(t, {}, { mount: (app, auth) => app.use(before).use(auth.routes()) });
    t.is((await api.post('/auth/register', CREDENTIALS)).status, 201);
    t.is((await api.send('POST', '/auth/login', { form: CREDENTIALS })).status, 200);
    t.regex((await api.post('/auth/login', {})).body.error_description, /^username is required/);
  });
}

test('a listed origin may call the routes, and read the renewal and the refusals', async (t) => {
  const { api } = await startApp(t, { corsOrigins: `https://second.example, ${APP}` });
  const preflight = await api.send('OPTIONS', '/admin/users/1', {
    headers: {
      Origin: APP,
      'Access-Control-Request-Method': 'PATCH',
      'Access-Control-Request-Headers': 'authorization,idempotency-key',
    },
  });
  t.is(preflight.status, 204);
  t.like(Object.fromEntries(preflight.headers), {
    'access-control-allow-origin': APP,
    'access-control-allow-credentials': 'true',
    'access-control-allow-headers': 'authorization,idempotency-key',
  });
  t.regex(preflight.headers.get('Access-Control-Allow-Methods'), /PATCH/);

  const { headers } = await api.get('/auth/me', undefined, { headers: { Origin: APP } });
  t.like(Object.fromEntries(headers), { 'access-control-allow-origin': APP, vary: 'Origin' });
  t.regex(headers.get('Access-Control-Expose-Headers'), /ReToken, ?Token-Expired, ?WWW-Authenticate/);
});

test("no other origin may, and the app's own routes get no CORS", async (t) => {
  const listed = await startApp(t, { corsOrigins: APP });
  const unset = await startApp(t);
  for (const [{ api }, Origin, path] of [
    [listed, `${APP}.other.example`, '/auth/login'],
    [listed, 'http://app.example.com', '/auth/login'],
    [listed, 'null', '/auth/login'],
    [listed, APP, '/orders'],
    [unset, APP, '/auth/login'],
  ]) {
    for (const method of ['OPTIONS', 'POST']) {
      const answer = await api.send(method, path, {
        headers: { Origin, 'Access-Control-Request-Method': 'POST' },
      });
      t.false(answer.headers.has('Access-Control-Allow-Origin'));
      t.is(answer.status === 204, method === 'OPTIONS');
    }
  }
});

test('an unexpected failure is a 500 with no details', async (t) => {
  const getToken = () => Promise.reject(new Error('an internal detail'));
  const { status, body } = await (await startApp(t, { getToken })).api.me('token');
  t.is(status, 500);
  t.deepEqual(body, { error: 'internal_error', error_description: 'Something went wrong here.' });
});

const withRoutes = (options) => ({ mount: (app, auth) => app.use(auth.routes(options)) });

test('only mounts the groups that it names, and docs describes just those', async (t) => {
  const { api } = await startApp(
    t,
    { issuer: 'https://example.com/id' },
    withRoutes({ only: ['auth'], docs: true }),
  );
  t.is((await api.me((await api.register()).access_token)).status, 200);
  for (const path of [
    '/admin/users',
    '/oauth/token',
    '/.well-known/jwks.json',
    '/.well-known/oauth-authorization-server/id',
    '/retoken.js',
  ])
    t.is((await api.get(path)).status, 404, path);
  const { paths } = (await api.get('/openapi.json')).body;
  t.deepEqual(
    Object.keys(paths).filter((path) => !path.startsWith('/auth/')),
    ['/docs', '/docs/{file}', '/openapi.json'],
  );
});

test('the docs are off unless asked for, and a wrong group is refused by name', async (t) => {
  const { api, auth } = await startApp(t, {}, withRoutes());
  t.is((await api.get('/docs')).status, 404);
  t.throws(() => auth.routes({ only: ['login'] }), {
    code: 'invalid_setting',
    message: /auth, admin, oauth/,
  });
  t.throws(() => auth.routes({ only: [] }), { code: 'invalid_setting', message: /empty/ });
});

test("a mount point that the client has spelt cannot add to a cookie's attributes", async (t) => {
  const dropFirstSegment = (ctx, next) => ((ctx.path = ctx.path.replace(/^\/[^/]*/, '')), next());
  const { api } = await startApp(
    t,
    {},
    { mount: (app, auth) => app.use(dropFirstSegment).use(auth.routes()) },
  );
  const { headers } = await api.post(
    '/a;Domain=example.com/auth/register',
    { username: 'demo', password: PASSWORD },
    { headers: { 'Retoken-Storage': 'cookie' } },
  );
  t.regex(headers.get('Set-Cookie'), /; Path=\/a%3bDomain=example.com\/auth;/);
});

test('an issuer that ends with the mount point does not get it twice', async (t) => {
  const { api } = await startApp(
    t,
    { issuer: 'https://example.com/api' },
    { mount: (app, auth) => app.use(mountAt('/api', auth.routes({ prefix: '/v1' }))) },
  );
  const { body } = await api.get('/api/v1/.well-known/openid-configuration');
  t.is(body.token_endpoint, 'https://example.com/api/v1/oauth/token');
});
