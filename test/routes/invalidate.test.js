// A logout never answers 204 with less ended than was asked, however its request arrives.
import { once } from 'node:events';
import { connect, createServer } from 'node:http2';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import express from 'express';
import bodyParser from 'koa-bodyparser';
import { revokeKey } from '../../dist/changes/keys.js';
import { startApp } from '../support/app.js';
import { headerOf, listen, PASSWORD } from '../support/http.js';

const JSON_TYPE = { 'Content-Type': 'application/json' };
const FORM_TYPE = { 'Content-Type': 'application/x-www-form-urlencoded' };
const ALL = '{"scope": "all"}';

/** `logOut(send)` gives `send` a token of a user who has two sessions, and adds to its answer how many are `left`. */
async function twoDevices(t, before = (_ctx, next) => next()) {
  const started = await startApp(t, {}, { mount: (app, auth) => app.use(before).use(auth.routes()) });
  async function logOut(send) {
    await started.auth.revoke({ subject: 'user-1' });
    await started.auth.issue({ subject: 'user-1' });
    const answer = await send((await started.auth.issue({ subject: 'user-1' })).access_token);
    return { ...answer, left: (await started.rows('sessions')).length };
  }
  const post = (api, body, headers, query = '') =>
    logOut((token) => api.send('POST', `/auth/invalidate${query}`, { token, body, headers }));
  return { ...started, logOut, post };
}

test('the scope counts in the query as it does in the body', async (t) => {
  const { api, post } = await twoDevices(t);
  for (const body of [undefined, '{}', ALL])
    t.like(await post(api, body, JSON_TYPE, '?scope=all'), { status: 204, left: 0 });
  t.like(await post(api, undefined, {}, '?scope=token&_=1'), { status: 204, left: 2 });
  t.like(await post(api, '{"client_id": "web", "all": false}', JSON_TYPE), { status: 204, left: 1 });
});

test('a scope that is misspelt or given two ways is refused, and nothing ends', async (t) => {
  const { auth, api, post } = await twoDevices(t);
  const { refresh_token } = await auth.issue({ subject: 'user-1' });
  for (const [body, query, cause] of [
    ['{"scope": "session"}', '?scope=all', /scope/],
    ['{}', '?scope=everything', /scope must be/],
    ['{}', '?scope=all&scope=session', /scope must be/],
    ['{}', '?scope[]=all', /scope=all/],
    ['{}', '?all=true', /scope=all/],
    ['{}', `?refresh_token=${refresh_token}`, /in the body, as refresh_token/],
    ['{"Scope": "all"}', '', /scope=all/],
    ['{"scopes": ["all"]}', '', /scope=all/],
    ['{"all": true}', '', /scope=all/],
    ['{"logout_all": true}', '', /scope=all/],
    ['{"data": {"scope": "all"}}', '', /scope=all/],
    ['{"allDevices": 1}', '', /scope=all/],
    [JSON.stringify({ refreshToken: refresh_token }), '', /in the body, as refresh_token/],
  ]) {
    const answer = await post(api, body, JSON_TYPE, query);
    t.like(answer, { status: 400, left: 2 }, body + query);
    t.regex(answer.body.error_description, cause);
  }
});

const leaveEmptyBody = (request, _response, next) => ((request.body = {}), next());
for (const [what, ...parsers] of [
  ['parsed it', express.json(), express.urlencoded()],
  ['kept it as bytes', express.raw({ type: '*/*' })],
  ['kept it as text', express.text({ type: '*/*' })],
  ['left it unread, with an empty req.body', leaveEmptyBody],
  ['paused it', (request, _response, next) => (request.pause(), next())],
  ['set its encoding', (request, _response, next) => (request.setEncoding('utf8'), next())],
]) {
  test(`a body counts after Express has ${what}`, async (t) => {
    const { app, post } = await twoDevices(t);
    const host = express().use(...parsers, app.callback());
    const api = await listen(t, host);
    t.like(await post(api, ALL, JSON_TYPE), { status: 204, left: 0 });
    t.like(await post(api, Readable.from([ALL]), JSON_TYPE), { status: 204, left: 0 });
    t.like(await post(api, 'scope=all', FORM_TYPE), { status: 204, left: 0 });
    for (const body of ['{}', Readable.from(['{}']), undefined])
      t.like(await post(api, body, JSON_TYPE), { status: 204, left: 1 });
    t.like(await post(api, ALL, FORM_TYPE), { status: 400, left: 2 });
    t.like(await post(api, ALL, { 'Content-Type': 'text/plain' }), { status: 415, left: 2 });
    t.is((await api.post('/auth/register', { username: 'Zoë', password: PASSWORD })).status, 201);
  });
}

test('a compressed body counts after the host has unpacked it', async (t) => {
  const { app, post } = await twoDevices(t);
  const api = await listen(t, express().use(express.raw({ type: '*/*' }), app.callback()));
  t.like(await post(api, gzipSync(ALL), { ...JSON_TYPE, 'Content-Encoding': 'gzip' }), {
    status: 204,
    left: 0,
  });
});

test('a body counts after Koa middleware has kept it as text, or put fields of its own in its place', async (t) => {
  for (const before of [
    bodyParser({ enableTypes: ['text'], extendTypes: { text: 'application/json' } }),
    (ctx, next) => ((ctx.request.body = { tenant: 7 }), next()),
  ]) {
    const { api, post } = await twoDevices(t, before);
    t.like(await post(api, ALL, JSON_TYPE), { status: 204, left: 0 });
  }
});

test('a body that other middleware has used up is refused with that cause', async (t) => {
  for (const left of [undefined, {}]) {
    const useUp = async (ctx, next) => (await text(ctx.req), (ctx.request.body = left), next());
    const { api, post } = await twoDevices(t, useUp);
    const answer = await post(api, ALL, JSON_TYPE);
    t.like(answer, { status: 400, left: 2 });
    t.regex(answer.body.error_description, /has read the body.*routes\(\) before/);
    t.like(await post(api), { status: 204, left: 1 });
  }
});

test('JSON that the host has read as a form is refused with that cause', async (t) => {
  const { app, post } = await twoDevices(t);
  const api = await listen(t, express().use(express.urlencoded({ type: '*/*' }), app.callback()));
  const answer = await post(api, ALL, JSON_TYPE);
  t.like(answer, { status: 400, left: 2 });
  t.regex(answer.body.error_description, /read this JSON as a form/);
});

test('over HTTP/2 a body needs no Content-Length', async (t) => {
  const { app, logOut } = await twoDevices(t);
  const server = createServer(app.callback());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = connect(`http://127.0.0.1:${server.address().port}`);
  t.teardown(() => (client.destroy(), server.close()));

  const post = (body, headers) =>
    logOut(async (token) => {
      const head = { ':method': 'POST', ':path': '/auth/invalidate', Authorization: `Bearer ${token}` };
      const stream = client.request({ ...head, ...headers }).end(body);
      return { status: (await once(stream.resume(), 'response'))[0][':status'] };
    });
  t.deepEqual(await post(ALL, JSON_TYPE), { status: 204, left: 0 });
  t.deepEqual(await post('scope=all', FORM_TYPE), { status: 204, left: 0 });
  t.deepEqual(await post(ALL), { status: 415, left: 2 });
  for (const headers of [JSON_TYPE, {}])
    t.deepEqual(await post(undefined, headers), { status: 204, left: 1 });
});

test('valid JSON is never called invalid', async (t) => {
  const { api, post } = await twoDevices(t);
  t.like(await post(api, `\ufeff${ALL}`, JSON_TYPE), { status: 204, left: 0 });
  t.like(await post(api, gzipSync(ALL), { ...JSON_TYPE, 'Content-Encoding': 'GZIP' }), {
    status: 204,
    left: 0,
  });
  for (const [body, cause] of [
    ['{"scope": "all", "__proto__": {}}', /must not hold "__proto__"/],
    ['"all"', /must be an object/],
    ['null', /must be an object/],
    [Buffer.from(ALL, 'utf16le'), /not UTF-8/],
  ]) {
    const answer = await post(api, body, JSON_TYPE);
    t.like(answer, { status: 400, left: 2 });
    t.regex(answer.body.error_description, cause);
  }
});

test('/oauth/revoke ends the session of a token that came with a line end', async (t) => {
  const { api, logOut } = await twoDevices(t);
  const revoke = (token) => api.send('POST', '/oauth/revoke', { form: { token: `${token}\n` } });
  t.like(await logOut(revoke), { status: 200, left: 1 });
});

async function withCookie(started, path = '/auth/register') {
  const storage = { 'Retoken-Storage': 'cookie' };
  const answer = await started.api.post(path, { username: 'demo', password: PASSWORD }, { headers: storage });
  const headers = { ...storage, cookie: answer.headers.get('Set-Cookie').split(';')[0] };
  return { token: answer.body.access_token, headers };
}

for (const [what, replaceKey] of [
  [
    'has been revoked',
    (started, token) => revokeKey(started.parts, headerOf(token).kid, { actor: 'test' }).then(() => started),
  ],
  [
    'has been replaced',
    (started) => started.restart({ signingKey: 'a shared key of the tests, long enough' }),
  ],
]) {
  test(`a logout by cookie works after the access token's key ${what}, for that session alone`, async (t) => {
    const started = await startApp(t);
    const [earlier, current] = [await withCookie(started), await withCookie(started, '/auth/login')];
    const { api, rows } = await replaceKey(started, current.token);
    const logOut = (request) => api.post('/auth/invalidate', {}, request);

    const forged = { ...current.headers, cookie: `${current.headers.cookie.slice(0, -4)}AAAA` };
    for (const request of [{ token: earlier.token }, { headers: forged }, { headers: {} }])
      t.is((await logOut({ ...current, ...request })).status, 401);
    t.is((await rows('sessions')).length, 2);

    const { status, headers } = await logOut(current);
    t.is(status, 204);
    t.regex(headers.get('Set-Cookie'), /^retoken_refresh_\d+=; .*Max-Age=0/);
    t.is((await api.post('/auth/refresh', {}, { headers: current.headers })).error, 'invalid_grant');
    t.is((await rows('sessions')).length, 1);
  });
}

test("the body's access_token stands in for the header, and may not name another session than that", async (t) => {
  const { api, auth } = await startApp(t);
  const [one, other] = [await auth.issue({ subject: 'user-1' }), await auth.issue({ subject: 'user-2' })];
  const form = { access_token: one.access_token };
  t.is(
    (await api.send('POST', '/auth/invalidate', { form, token: other.access_token })).error,
    'invalid_request',
  );
  t.is((await api.me(other.access_token)).status, 200);
  t.is((await api.send('POST', '/auth/invalidate', { form })).status, 204);
  t.is((await api.me(one.access_token)).error, 'token_revoked');
});
