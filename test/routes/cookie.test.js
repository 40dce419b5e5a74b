import { request } from 'node:http';
import test from 'ava';
import { startApp } from '../support/app.js';
import { PASSWORD } from '../support/http.js';

const ASKING = { 'Retoken-Storage': 'cookie' };
const DEMO = { username: 'demo', password: PASSWORD };

const cookiesOf = ({ headers }) => headers.getSetCookie().map((line) => line.split(';')[0]);
const cookieOf = (answer) => cookiesOf(answer)[0];
const nameOf = (cookie) => cookie.split('=')[0];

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
    /^retoken_refresh_\d+=rt1\.\S+; Path=\/auth; Max-Age=7776000; HttpOnly; SameSite=Strict$/,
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
  for (const bad of [undefined, 'retoken_refresh_1=', 'retoken_refresh_1=%', cookie.slice(0, -1)])
    t.is((await send('refresh', bad)).error, 'invalid_grant');
});

test('a logout by cookie ends the session and clears the cookie', async (t) => {
  const { api, answer, cookie, send } = await withCookie(t);
  const { status, headers } = await send('invalidate', cookie);
  t.is(status, 204);
  t.true(headers.get('Set-Cookie').startsWith(`${nameOf(cookie)}=; Path=/auth; Max-Age=0;`));
  t.is((await api.me(answer.body.access_token)).error, 'token_revoked');
});

test("a logout with an earlier session's token leaves a later login and its cookie alone", async (t) => {
  const { answer, cookie, send } = await withCookie(t);
  const later = cookieOf(await send('login', undefined, { json: DEMO }));
  t.is(cookieOf(await send('invalidate', later, { token: answer.body.access_token })), undefined);
  t.is((await send('refresh', cookie)).error, 'invalid_grant');
  t.is((await send('refresh', later)).status, 200);
});

test('a refresh and a login each set a new cookie and clear the earlier one', async (t) => {
  const { cookie, send } = await withCookie(t);
  for (const answer of [await send('refresh', cookie), await send('login', cookie, { json: DEMO })]) {
    const [later, ...cleared] = cookiesOf(answer);
    t.not(nameOf(later), nameOf(cookie));
    t.deepEqual(cleared, [`${nameOf(cookie)}=`]);
  }
});

test("a used token's cookie that comes back late does not count, and is cleared", async (t) => {
  const { clock, cookie, send } = await withCookie(t);
  const used = cookieOf(await send('refresh', cookie));
  const current = cookieOf(await send('refresh', used));
  clock.advance('1h');
  const answer = await send('refresh', `${used}; ${current}`);
  t.is(answer.status, 200);
  t.deepEqual(cookiesOf(answer).slice(1), [`${nameOf(current)}=`, `${nameOf(used)}=`]);
});

test('of a login and a refresh that carried the same cookie, the login counts', async (t) => {
  const { cookie, send } = await withCookie(t);
  const login = await send('login', cookie, { json: DEMO });
  const refreshed = cookieOf(await send('refresh', cookie));
  t.is((await send('refresh', `${refreshed}; ${cookieOf(login)}`)).body.session_id, login.body.session_id);
});

test("of two cookies the later login's counts, in either order, even if its server's clock is behind", async (t) => {
  const { cookie, send } = await withCookie(t);
  const ahead = cookie.replace(/_\d+=/, '_99999999999999=');
  const login = await send('login', ahead, { json: DEMO });
  for (const both of [`${ahead}; ${cookieOf(login)}`, `a=b; ${cookieOf(login)}; ${ahead}`]) {
    const refreshed = await send('refresh', both);
    t.is(refreshed.body.session_id, login.body.session_id);
    t.deepEqual(cookiesOf(refreshed).slice(1), [`${nameOf(cookieOf(login))}=`, `${nameOf(ahead)}=`]);
  }
});

test('a login after a logout counts before a cookie that comes back late', async (t) => {
  const { clock, cookie, send } = await withCookie(t);
  await send('invalidate', cookie);
  clock.advance('1s');
  const login = await send('login', undefined, { json: DEMO });
  t.is((await send('refresh', `${cookie}; ${cookieOf(login)}`)).body.session_id, login.body.session_id);
});

test('signing out everywhere clears every cookie of ours, and no other', async (t) => {
  const { answer, cookie, send } = await withCookie(t);
  const cookies = `retoken_refresh_1=old; my_retoken_refresh_2=x; ${cookie}`;
  const options = { json: { scope: 'all' }, token: answer.body.access_token };
  t.deepEqual(cookiesOf(await send('invalidate', cookies, options)), [
    `${nameOf(cookie)}=`,
    'retoken_refresh_1=',
  ]);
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

/** A browser's jar, and a refresh as the current client asks for it. */
async function withJar(t) {
  const started = await startApp(t);
  async function send(route, jar, json) {
    const headers = { ...ASKING, cookie: jar.join('; ') };
    const answer = await started.api.post(
      `/auth/${route}`,
      { storage_key: 'retoken', keep_cookie: true, ...json },
      { headers },
    );
    return { ...answer, jar: cookiesOf(answer).filter((cookie) => !cookie.endsWith('=')) };
  }
  return {
    ...started,
    first: await send('register', [], DEMO),
    refresh: (jar, json) => send('refresh', jar, json),
  };
}

test('with keep_cookie, a cookie rotates only once the browser has had it for a minute', async (t) => {
  const { api, clock, first, refresh } = await withJar(t);
  clock.advance('60s');
  const kept = await refresh(first.jar);
  t.deepEqual([kept.jar, 'refresh_token' in kept.body], [[], false]);
  t.is((await api.me(kept.body.access_token)).status, 200);

  clock.advance('1s');
  t.is((await refresh(first.jar)).jar.length, 2);
  // That reply is lost. The minute starts again with the one that arrives.
  clock.advance('50s');
  const { jar } = await refresh(first.jar);
  clock.advance('50s');
  t.deepEqual((await refresh(jar)).jar, []);
  t.is((await refresh(jar, { keep_cookie: undefined })).jar.length, 2);
});

test('a copy cannot put its rotation off, and its access token stops sliding at the next page load', async (t) => {
  const { api, clock, first, refresh } = await withJar(t);
  const loot = (await refresh(first.jar)).body.access_token;
  await refresh(first.jar);
  clock.advance('30m');
  t.is((await api.me(loot)).error, 'token_expired');
  const forged = first.jar.map((cookie) => cookie.replace(/~\d+/, `~${clock() / 1000}`));
  t.is((await refresh(forged)).jar.length, 2);
});
