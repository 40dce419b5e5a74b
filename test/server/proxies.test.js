import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SERVICE_KEY } from '../support/app.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { claimsOf, clientFor, freePort, listen } from '../support/http.js';
import { findProgram, launch } from '../support/programs.js';
import { testWith } from '../support/skipping.js';
import { rawRequest, startServiceApp } from '../support/service-app.js';
import { eventually } from '../support/waiting.js';

const NGINX = findProgram('nginx', ['/usr/sbin']);
const test = testWith(NGINX, 'nginx');

/** An app that knows nothing of tokens. It answers with what it was sent, and allows caching. */
async function echo(request, response) {
  const { url, headers } = request;
  const body = Buffer.concat(await request.toArray()).toString();
  response.writeHead(url === '/broken' ? 500 : 200, {
    'Content-Type': 'application/json',
    'Cache-Control': 'public, max-age=600',
  });
  response.end(JSON.stringify({ url, body, headers }));
}

/** The example as it is, but for its three ports. */
async function startNginx(t, retokenUrl) {
  const folder = tempFolder(t);
  const app = await listen(t, echo);
  const address = `127.0.0.1:${await freePort()}`;
  const example = readFileSync(join(ROOT, 'examples/nginx.conf'), 'utf8')
    .replace('127.0.0.1:3000', new URL(retokenUrl).host)
    .replace('127.0.0.1:4000', new URL(app.url).host)
    .replace('127.0.0.1:8080', address);
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${kind};`,
  );
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; error_log stderr warn; events {}
     http { access_log off; ${paths.join(' ')} ${example} }`,
  );

  const nginx = launch(NGINX, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr']);
  t.teardown(() => nginx.kill());
  const front = clientFor(`http://${address}`);
  await eventually('nginx listens', () => {
    if (!nginx.isRunning()) throw new Error(nginx.output.stderr);
    return front.get('/').catch(() => false);
  });
  return front;
}

async function behindNginx(t, options) {
  const service = await startServiceApp(t, { trustProxy: 1, ...options });
  const tokenFor = async (user) => (await service.auth.issue({ subject: 'user-1', ...user })).access_token;
  return { ...service, tokenFor, front: await startNginx(t, service.api.url) };
}

test('an app behind nginx slides and is revoked', async (t) => {
  const { front, api, clock } = await behindNginx(t);
  const { access_token } = await front.register();

  const fresh = await front.post('/orders?role=x', { item: 1 }, { token: access_token });
  t.like(fresh, { status: 200, renewal: null, body: { url: '/orders?role=x', body: '{"item":1}' } });
  t.is(fresh.body.headers['x-auth-subject'], claimsOf(access_token).sub);
  t.is(fresh.headers.get('Cache-Control'), 'public, max-age=600');
  t.is(fresh.headers.get('Vary'), 'Authorization');

  let token = access_token;
  for (const [wait, path, status] of [
    ['15m', '/orders', 200],
    ['30m', '/broken', 500],
    ['30m', '/staff', 403],
    ['30m', '/auth/me', 200],
  ]) {
    clock.advance(wait);
    const { headers, renewal, ...answer } = await front.get(path, token);
    t.is(answer.status, status);
    t.is(claimsOf(renewal).exp, clock() / 1000 + 1200);
    t.is(headers.get('Cache-Control'), 'no-store');
    t.regex(headers.get('Access-Control-Expose-Headers'), /ReToken/);
    token = renewal;
  }

  const expired = await front.get('/orders', access_token);
  t.deepEqual([expired.status, expired.headers.get('Token-Expired')], [401, 'true']);

  t.is((await front.get('/orders', token)).status, 200);
  await api.post('/admin/revoke', { user: 'demo' }, { token: SERVICE_KEY });
  const revoked = await front.get('/orders', token);
  t.deepEqual([revoked.status, revoked.headers.get('Token-Expired')], [401, null]);
  t.regex(revoked.headers.get('WWW-Authenticate'), /^Bearer realm="retoken", error="invalid_token".*revoked/);
});

test('a client cannot name its own subject or roles, nor pass as a preflight', async (t) => {
  const origin = 'https://app.example.com';
  const { front, tokenFor } = await behindNginx(t, { corsOrigins: origin });
  const headers = { 'X-Auth-Subject': 'root', 'X-Auth-Roles': 'root', X_Auth_Roles: 'root' };
  const { body } = await front.get('/orders', await tokenFor(), { headers });
  t.deepEqual(
    Object.entries(body.headers).filter(([name]) => /^x.auth/.test(name)),
    [['x-auth-subject', 'user-1']],
  );

  const preflight = { ...headers, Origin: origin, 'Access-Control-Request-Method': 'GET' };
  t.is((await front.send('OPTIONS', '/orders', { headers: preflight })).status, 401);
  t.is((await front.get('/admin/users', SERVICE_KEY)).status, 401);
});

test('a location for one role admits no other, however its path is spelt', async (t) => {
  const { front, tokenFor } = await behindNginx(t);
  t.is((await front.get('/staff/rota', await tokenFor({ roles: ['staff'] }))).status, 200);

  const token = await tokenFor({ roles: ['guest'] });
  const get = (path) =>
    rawRequest(front.url, `GET ${path} HTTP/1.0`, 'Host: a', `Authorization: Bearer ${token}`);
  for (const path of ['/staff', '/STAFF/rota', '/%73taff/', '//staff', '/auth/../staff', '/staff?role=guest'])
    t.is((await get(path)).status, 403, path);
  t.is(JSON.parse((await get('/staff/../orders')).body).url, '/orders');
});

test('a token of the greatest size passes and is renewed', async (t) => {
  const { front, clock, tokenFor } = await behindNginx(t);
  const token = await tokenFor({ roles: Array.from({ length: 22 }, (_, n) => `${n}${'x'.repeat(250)}`) });
  t.true(token.length > 7800);
  clock.advance('15m');
  const { status, renewal } = await front.get('/orders', token);
  t.is(status, 200);
  t.is(renewal.length, token.length);
});

test('an outage of the database, or of Retoken itself, is 503 and not 500 or 401', async (t) => {
  const { front, auth, tokenFor } = await behindNginx(t, { staleLimit: 0 });
  const token = await tokenFor();
  await auth.close();
  const gone = await listen(t, (request) => request.destroy());

  for (const proxy of [front, await startNginx(t, gone.url)]) {
    const answer = await proxy.post('/orders', {}, { token });
    t.like(answer, { status: 503, error: 'unavailable' });
    t.is(answer.headers.get('Retry-After'), '1');
  }
});
