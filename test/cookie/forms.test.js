// The form routes, and the other routes with a cookie.
import test from 'ava';
import fc from 'fast-check';
import { Outage } from '../../dist/base/errors.js';
import { asParts, cookieIn, requestWith, startCookieApp, valueOf } from '../support/cookies.js';
import { PASSWORD, timesInTurn } from '../support/http.js';
import { appAndCommand } from '../support/operator.js';
import { rawRequest } from '../support/service-app.js';

const DEMO = { username: 'demo', password: PASSWORD };
const locationOf = ({ headers }) => headers.get('Location');

test('the four forms answer 303 to next, and never show a token', async (t) => {
  const { api, auth, post, ask, clock } = await startCookieApp(t, { envelope: true });
  const registered = await post('register', { ...DEMO, next: '/a?b=c#d' }, { 'User-Agent': 'a browser' });
  t.deepEqual([registered.status, locationOf(registered)], [303, `${api.url}/a?b=c#d`]);
  t.like((await auth.sessions()).items, [{ username: 'demo', ip: '127.0.0.1', user_agent: 'a browser' }]);

  const loggedIn = await post(
    'login',
    { ...DEMO, remember: 'false', csrf: 'x' },
    { Cookie: cookieIn(registered) },
  );
  t.is(locationOf(loggedIn), `${api.url}/`);
  t.notRegex(loggedIn.headers.get('Set-Cookie'), /Max-Age/);
  t.is(await ask(cookieIn(registered)), 'token_revoked');

  clock.advance('15m');
  const again = await post(
    'reauthenticate',
    { password: PASSWORD, next: `${api.url}/e` },
    { Cookie: cookieIn(loggedIn) },
  );
  t.is(locationOf(again), `${api.url}/e`);
  t.is((await ask(cookieIn(again), { maxAge: '1s' })).name, 'demo');

  const out = await post('logout', undefined, { Cookie: cookieIn(again) });
  t.is(out.headers.get('Set-Cookie'), 'retoken_session=; Path=/; Max-Age=0; HttpOnly; SameSite=Lax');
  t.is(await ask(cookieIn(again)), 'token_revoked');
  t.is(locationOf(await post('logout')), `${api.url}/`);
  for (const { headers, body } of [registered, loggedIn, again, out]) {
    t.is(headers.get('Cache-Control'), 'no-store');
    t.notRegex(JSON.stringify([[...headers], body]), /eyJ|rt1\./);
  }
});

test('a hidden remember before a checkbox gives a lasting cookie only if that is ticked', async (t) => {
  const { post } = await startCookieApp(t);
  await post('register', DEMO);
  const unticked = `${new URLSearchParams(DEMO)}&remember=false`;
  t.notRegex((await post('login', unticked)).headers.get('Set-Cookie'), /Max-Age/);
  t.regex((await post('login', `${unticked}&remember=on`)).headers.get('Set-Cookie'), /Max-Age/);
});

test('a multipart form may hold a file, but is refused if it is broken, too large or for another route', async (t) => {
  const { api } = await startCookieApp(t);
  const post = (body, headers) => api.send('POST', '/auth/form/register', { body, headers });
  const withFile = (size) => asParts({ ...DEMO, next: '/ä', file: new Blob(['x'.repeat(size)]) });
  t.regex(locationOf(await post(withFile(70_000))), /error=payload_too_large/);
  const broken = await post('--a\r\nContent-', { 'Content-Type': 'multipart/form-data; boundary=a' });
  t.regex(locationOf(broken), /error=invalid_request/);
  t.is(locationOf(await post(withFile(0))), `${api.url}/%C3%A4`);
  t.is((await api.send('POST', '/auth/login', { body: asParts(DEMO) })).status, 415);
});

test('a failure leads back to the form with its code, and leaves the cookie alone', async (t) => {
  const { api, auth, parts, post, ask } = await startCookieApp(t, { loginLimit: '2/1m' });
  const Cookie = cookieIn(await post('register', DEMO));
  const headers = { Cookie, Referer: `${api.url}/login?lang=fr&error=old&next=%2Fold` };
  async function fails(answer, error, page = '/login?lang=fr&', next = '%2Fa') {
    const response = await answer;
    t.deepEqual([response.status, cookieIn(response)], [303, undefined]);
    t.is(locationOf(response), `${api.url}${page}error=${error}&next=${next}`);
  }
  const next = '/a';
  await fails(post('register', { ...DEMO, next }, headers), 'username_taken');
  await fails(post('register', { username: 'new', password: 'short', next }, headers), 'invalid_request');
  await fails(post('login', { next }, headers), 'invalid_request');
  await fails(post('logout', { scope: 'every', next }, headers), 'invalid_request');
  await fails(
    post('reauthenticate', { password: PASSWORD, next }, { Referer: headers.Referer }),
    'token_missing',
  );
  await fails(
    post('reauthenticate', { password: 'wrong', next, back: '/again' }, headers),
    'forbidden',
    '/again?',
  );
  await fails(
    post('login', { ...DEMO, password: 'wrong', next }, { Referer: 'https://other.test/x' }),
    'invalid_credentials',
    '/?',
  );
  await fails(post('login', { ...DEMO, next }, headers), 'rate_limited');
  await fails(
    api.send('POST', '/auth/form/login', { body: 'text', headers }),
    'unsupported_media_type',
    undefined,
    '%2F',
  );

  // It must not look as if the session had ended.
  const { write } = parts.store;
  parts.store.write = () => Promise.reject(new Outage('The database is down.'));
  await fails(post('logout', { next }, headers), 'unavailable');
  parts.store.write = write;
  t.is((await ask(Cookie)).name, 'demo');
  t.is((await auth.sessions()).items.length, 1);
});

test('another site, or another method, gets no redirect and changes nothing', async (t) => {
  const { api, auth, post } = await startCookieApp(t);
  const Cookie = cookieIn(await post('register', DEMO));
  const headers = { Cookie, Origin: 'https://other.test' };
  for (const route of ['login', 'register', 'reauthenticate', 'logout']) {
    const answer = await post(route, DEMO, headers);
    t.deepEqual([answer.status, answer.error, cookieIn(answer)], [403, 'cross_site', undefined]);
    t.is((await api.get(`/auth/form/${route}`, undefined, { headers: { Cookie } })).status, 405);
  }
  const passwords = { current_password: PASSWORD, new_password: 'another password' };
  for (const path of ['/auth/password', '/auth/invalidate'])
    t.is((await api.send('POST', path, { form: passwords, headers })).error, 'cross_site');
  t.is((await auth.sessions()).items.length, 1);
});

test('no next and no back leads to another origin', async (t) => {
  const { api, post } = await startCookieApp(t);
  const piece = fc.constantFrom(
    '/',
    '//',
    '\\',
    '.',
    '..',
    '\t',
    '\r\n',
    ' ',
    '@',
    ':',
    '%2f',
    '?',
    '#',
    'é',
    'other.test',
    'https:',
    'http:',
    'blob:',
    'javascript:',
    api.url,
  );
  const target = fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join(''));
  const property = fc.asyncProperty(target, fc.boolean(), async (text, isMisinformed) => {
    const headers = isMisinformed ? { Origin: 'null', 'Sec-Fetch-Site': 'same-origin' } : {};
    for (const route of ['logout', 'login']) {
      const url = new URL(locationOf(await post(route, { next: text, back: text }, headers)), api.url);
      t.is(url.origin, api.url, text);
      t.is(new URL(url.searchParams.get('next') ?? '/', api.url).origin, api.url, text);
    }
  });
  const examples = [
    '/.//other.test',
    '/\\other.test',
    '/\t/other.test',
    `${api.url}@other.test`,
    `blob:${api.url}/x`,
  ];
  await fc.assert(property, {
    seed: 7,
    numRuns: 150,
    examples: examples.flatMap((text) => [
      [text, true],
      [text, false],
    ]),
  });
  t.is(
    locationOf(
      await post('logout', [
        ['next', '/a'],
        ['next', '/b'],
      ]),
    ),
    `${api.url}/`,
  );
});

test('the redirect names the origin that the browser knows', async (t) => {
  const direct = await startCookieApp(t);
  const proxied = await direct.another({ trustProxy: 1 });
  const named = await direct.another({ publicOrigins: 'https://a.example,https://b.example' });
  const to = async ({ api }, ...headers) =>
    /^location: (.*)$/im.exec(
      (await rawRequest(api.url, 'POST /auth/form/logout HTTP/1.1', ...headers)).head,
    )[1];
  const forwarded = ['Host: inner:3000', 'X-Forwarded-Host: app.example', 'X-Forwarded-Proto: https'];
  t.is(await to(proxied, ...forwarded), 'https://app.example/');
  t.is(await to(direct, ...forwarded), 'http://inner:3000/');
  t.is(await to(direct, ...forwarded, 'Origin: https://app.example', 'Sec-Fetch-Site: same-origin'), '/');
  t.is(await to(named, 'Host: inner'), 'https://a.example/');
  t.is(await to(named, 'Host: b.example'), 'https://b.example/');
  t.is(await to(named, 'Host: inner', 'Origin: https://b.example'), 'https://b.example/');
});

test("the routes for a signed-in user take the cookie, but the browser client's logout leaves it", async (t) => {
  const { api, post, ask, clock } = await startCookieApp(t);
  const headers = { Cookie: cookieIn(await post('register', DEMO)) };
  const pair = await api.login();
  clock.advance('15m');
  t.like(await api.get('/auth/me', undefined, { headers }), { body: { name: 'demo' }, renewal: null });
  const { items } = (await api.get('/auth/sessions', undefined, { headers })).body;
  t.deepEqual(items.map(({ current }) => current).sort(), [false, true]);

  await api.post('/auth/invalidate', { refresh_token: pair.refresh_token }, { headers });
  await api.post('/auth/invalidate', {}, { headers: { ...headers, 'Retoken-Storage': 'cookie' } });
  t.is((await ask(headers.Cookie)).name, 'demo');
  const out = await api.post('/auth/invalidate', {}, { headers });
  t.deepEqual(
    [out.status, cookieIn(out), await ask(headers.Cookie)],
    [204, 'retoken_session=', 'token_revoked'],
  );
});

test('with no address, each username has its own count in the throttle', async (t) => {
  const { auth } = await startCookieApp(t, {
    loginLimit: '1/1m',
    authenticate: ({ password }) => password === PASSWORD && { subject: 'user-1' },
  });
  const logIn = (username, password) =>
    auth.cookies.login({ username, password }, new Headers()).then(
      () => 'ok',
      ({ code }) => code,
    );
  t.deepEqual(
    new Set(await timesInTurn(12, (n) => logIn(`user-${n}`, 'wrong'))),
    new Set(['invalid_credentials']),
  );
  t.deepEqual([await logIn('demo', PASSWORD), await logIn('user-0', PASSWORD)], ['ok', 'rate_limited']);
});

test.serial('inspect explains a cookie, however it was copied, and revoke takes one', async (t) => {
  const { auth, run, json, rows } = await appAndCommand(t, undefined, { sessionCookie: 'on' });
  const old = cookieIn(await auth.cookies.issue({ subject: 'user-1' }, requestWith()));
  const fresh = cookieIn(await auth.cookies.reauthenticate(requestWith(old)));
  const before = await rows('sessions');
  t.regex(
    (await run(['inspect', `Cookie: a=b; ${old}; c=d`])).stdout,
    /^This session cookie would be accepted\./,
  );
  t.like(await json('inspect', valueOf(fresh)), {
    kind: 'cookie',
    accepted: true,
    session: { subject: 'user-1' },
  });
  t.like(await json('inspect', `${old.slice(0, -5)}AAAAA`), {
    error: 'token_invalid',
    why: 'It is forged or altered.',
  });
  t.deepEqual(await rows('sessions'), before);

  await auth.check(requestWith(fresh));
  t.like(await json('inspect', old), {
    error: 'token_revoked',
    why: 'A reauthentication has replaced it. Its session lives.',
  });
  t.like(await run(['revoke', '--token', fresh, '--reason', 'found in a log']), { code: 0 });
  t.like(await json('inspect', fresh), { error: 'token_revoked', event: { reason: 'found in a log' } });
});

test('a browser with no Sec-Fetch-Site stays on HTTPS when a proxy has ended TLS unannounced', async (t) => {
  const { api } = await startCookieApp(t);
  const Origin = api.url.replace('http:', 'https:');
  const { headers } = await api.send('POST', '/auth/form/logout', {
    form: { next: '/bye' },
    headers: { Origin },
  });
  t.is(new URL(headers.get('Location'), Origin).href, `${Origin}/bye`);
});

test('a user whom onVerified refuses can end their own session, but no other', async (t) => {
  const { auth, post, signIn } = await startCookieApp(t, { onVerified: () => false });
  const [Cookie] = [await signIn(), await signIn()];
  const left = async (scope) => {
    await post('logout', { scope }, { Cookie });
    return (await auth.sessions()).items.length;
  };
  t.deepEqual([await left('others'), await left('all'), await left('session')], [2, 2, 1]);
});
