import { request } from 'node:http';
import test from 'ava';
import { startApp } from '../support/app.js';
import { PASSWORD } from '../support/http.js';

const ASKING = { 'Retoken-Storage': 'cookie' };
const DEMO = { username: 'demo', password: PASSWORD };

const cookieOf = ({ headers }) => headers.get('Set-Cookie')?.split(';')[0];

async function withCookie(t) {
  const started = await startApp(t);
  const answer = await started.api.post('/auth/register', DEMO, { headers: ASKING });
  const send = (route, cookie, { json = {}, token, headers = ASKING } = {}) =>
    started.api.post(`/auth/${route}`, json, { token, headers: { ...headers, ...(cookie && { cookie }) } });
  return { ...started, answer, cookie: cookieOf(answer), send };
}

test('on request, the refresh token goes into a cookie and is left out of the body', async (t) => {
  const { api, answer, cookie, send } = await withCookie(t);
  t.regex(
    answer.headers.get('Set-Cookie'),
    /^retoken_refresh=rt1\.\S+; Path=\/auth; Max-Age=7776000; HttpOnly; SameSite=Strict$/,
  );

  const refreshed = await send('refresh', cookie);
  t.not(cookieOf(refreshed), cookie);
  for (const { body } of [answer, refreshed, await send('login', undefined, { json: DEMO })]) {
    t.false('refresh_token' in body);
    t.is((await api.me(body.access_token)).status, 200);
  }
  t.is((await api.post('/auth/login', DEMO)).headers.get('Set-Cookie'), null);
});

test('without the header the cookie counts for nothing, so a form on another site cannot use it', async (t) => {
  const { cookie, send } = await withCookie(t);
  t.is((await send('refresh', cookie, { headers: {} })).error, 'invalid_request');
  t.is((await send('invalidate', cookie, { headers: {} })).error, 'token_missing');
  t.is((await send('refresh', cookie)).status, 200);
});

test('a missing or damaged cookie is invalid_grant', async (t) => {
  const { cookie, send } = await withCookie(t);
  for (const bad of [undefined, 'retoken_refresh=', 'retoken_refresh=%', cookie.slice(0, -1)])
    t.is((await send('refresh', bad)).error, 'invalid_grant');
});

test('a logout by cookie ends the session and clears the cookie', async (t) => {
  const { api, answer, cookie, send } = await withCookie(t);
  const { status, headers } = await send('invalidate', cookie);
  t.is(status, 204);
  t.regex(headers.get('Set-Cookie'), /^retoken_refresh=; Path=\/auth; Max-Age=0;/);
  t.is((await api.me(answer.body.access_token)).error, 'token_revoked');
});

test("a logout with an earlier session's token leaves a later login and its cookie alone", async (t) => {
  const { answer, cookie, send } = await withCookie(t);
  const later = cookieOf(await send('login', undefined, { json: DEMO }));
  t.is(cookieOf(await send('invalidate', later, { token: answer.body.access_token })), undefined);
  t.is((await send('refresh', cookie)).error, 'invalid_grant');
  t.is((await send('refresh', later)).status, 200);
});

test('the cookie follows the prefix, and is Secure except on loopback', async (t) => {
  const mount = (app, auth) => app.use(auth.routes({ prefix: '/api' }));
  const { api, auth } = await startApp(t, {}, { mount });

  // Not with fetch, which does not let its caller set Host.
  async function cookieGiven(headers) {
    const { refresh_token } = await auth.issue({ subject: 'user-1' });
    const options = {
      method: 'POST',
      headers: { ...ASKING, 'Content-Type': 'application/json', ...headers },
    };
    const response = await new Promise((resolve, reject) => {
      request(`${api.url}/api/auth/refresh`, options, resolve)
        .on('error', reject)
        .end(JSON.stringify({ refresh_token }));
    });
    return response.resume().headers['set-cookie'][0];
  }

  for (const Host of ['localhost:3000', 'app.localhost', '127.0.0.1', '[::1]:3000'])
    t.regex(await cookieGiven({ Host }), /; Path=\/api\/auth;.*SameSite=Strict$/);
  for (const headers of [
    { Host: 'api.example.com' },
    { Host: 'localhost.example.com' },
    { Origin: 'https://app.example.com' },
    { 'X-Forwarded-Proto': 'https' },
  ]) {
    t.regex(await cookieGiven(headers), /; Secure$/);
  }
});
