// The session cookie with `bound`, where the test plays the browser.
import test from 'ava';
import { Outage } from '../../dist/base/errors.js';
import { createClock, VERIFIER_KEY } from '../support/app.js';
import {
  cookieIn,
  countLookUps,
  requestWith,
  startCookieApp,
  valueOf,
  verdictOn,
} from '../support/cookies.js';
import { callDeviceRoute, challengeIn, deviceAfter, offerIn, signedBy } from '../support/devices.js';
import { PASSWORD, times } from '../support/http.js';
import { logOf } from '../support/logs.js';
import { appAndCommand } from '../support/operator.js';
import { newProofKey } from '../support/proofs.js';
import { testEachStore } from '../support/stores.js';
import { askFeed, verifierFor } from '../support/verifiers.js';

const BROWSER = { 'sec-fetch-site': 'same-origin', accept: 'text/html' };
const SKIPPED = { ...BROWSER, 'secure-session-skipped': 'quota_exceeded;session_identifier="any"' };

async function start(t, options, how) {
  const app = await startCookieApp(t, { sessionCookie: 'bound', verifierKey: VERIFIER_KEY, ...options }, how);
  const logIn = async (key) =>
    deviceAfter(await app.auth.cookies.issue({ subject: 'user-1' }, requestWith()), app.api, key);
  async function bind(key) {
    const device = await logIn(key);
    t.is((await device.register()).status, 200);
    t.is((await app.ask(device.both())).sub, 'user-1');
    return device;
  }
  const areBound = async () => (await app.auth.sessions()).items.map(({ bound }) => bound);
  return { ...app, logIn, bind, areBound };
}

/** What each of these makes of a cookie: its user's subject, or the code of the refusal. */
const verdicts = (guards, cookie) =>
  Promise.all(
    guards.map((guard) =>
      verdictOn(guard, cookie).then((verdict) => (typeof verdict === 'string' ? verdict : verdict.sub)),
    ),
  );

/** The service, a second process, and both kinds of verifier. */
async function everyGuard(t, { auth, another, api }) {
  const verifiers = await times(2, (n) => verifierFor(t, api.url, { sessionCookie: 'on', follow: n === 0 }));
  return [auth, (await another()).auth, ...verifiers];
}

const pageLoad = (guard, cookie, headers, method = 'GET') =>
  guard.check(requestWith(cookie, headers, method), { loginUrl: '/login' });

test('each way to log in offers a binding, and nothing else does', async (t) => {
  const { auth, post, another } = await start(t);
  const account = { username: 'demo', password: PASSWORD };
  const logins = [
    await post('register', account),
    await post('login', account),
    await auth.cookies.issue({ subject: 'user-1' }, requestWith()),
    await auth.cookies.login(account, requestWith()),
  ];
  t.deepEqual(
    logins.map((login) => offerIn(login).path),
    Array(4).fill('/auth/device'),
  );
  const cookie = cookieIn(logins[3]);
  for (const other of [
    await post('login', { ...account, password: 'not the password' }),
    await post('reauthenticate', account, { cookie }),
    await auth.cookies.reauthenticate(requestWith(cookie)),
    await (await another({ sessionCookie: 'on' })).auth.cookies.login(account, requestWith()),
  ])
    t.is(new Headers(other.headers).get('Secure-Session-Registration'), null);
  const { api } = await another({ sessionCookie: 'off' });
  t.is((await callDeviceRoute(api, { id: 'any' })).error, 'token_missing', "the path is the app's");
});

test('the offer and the instructions name the path at which the routes are', async (t) => {
  const mount = (app, auth) => app.use(auth.routes({ prefix: '/api' }));
  const { api, logIn } = await start(t, { cookieName: 'shop' }, { mount });
  const form = { username: 'demo', password: PASSWORD };
  t.is(offerIn(await api.send('POST', '/api/auth/form/register', { form })).path, '/api/auth/device');

  const device = await logIn();
  const signed = `"${signedBy(device.key, device.challenge)}"`;
  const headers = { 'X-Forwarded-Proto': 'https' };
  const answer = await callDeviceRoute(api, { path: '/api/auth/device', signed, headers });
  t.deepEqual(answer.body, {
    session_identifier: device.id,
    refresh_url: '/api/auth/device',
    scope: { include_site: false },
    credentials: [
      { type: 'cookie', name: '__Host-shop_device', attributes: 'Path=/; HttpOnly; SameSite=None; Secure' },
    ],
    allowed_refresh_initiators: ['*'],
  });
  t.regex(
    answer.headers.get('Set-Cookie'),
    /^__Host-shop_device=\S+; Path=\/; Max-Age=600; HttpOnly; SameSite=None; Secure$/,
  );
  t.is(answer.headers.get('Cache-Control'), 'no-store');
});

for (const [how, finish] of [
  ['use', (device, guards) => verdictOn(guards.at(-1), device.both())],
  ['renewal', (device) => device.renew()],
]) {
  testEachStore(
    `from the first ${how} of the device cookie, no guard takes the session cookie alone`,
    async (t, store) => {
      const app = await start(t, store);
      const [guards, device] = [await everyGuard(t, app), await app.logIn()];
      await device.register();
      // So far, the browser may never have got the answer.
      t.deepEqual(await verdicts(guards, device.long), Array(4).fill('user-1'));
      t.deepEqual(await app.areBound(), [false]);

      await finish(device, guards);
      t.deepEqual(await verdicts(guards, device.long), Array(4).fill('token_missing'));
      t.deepEqual(await verdicts(guards, device.both()), Array(4).fill('user-1'));
      t.deepEqual(await app.areBound(), [true]);
      await app.auth.cookies.logout(requestWith(device.long));
      t.deepEqual(await verdicts(guards, device.both()), Array(4).fill('token_revoked'));
      t.is((await callDeviceRoute(app.api, device)).status, 401);
    },
  );
}

// Alone, since a verifier takes no clock but the real one.
test.serial(
  'a copy of both cookies works for ten minutes, and after its first request with no look-up',
  async (t) => {
    const [clock, { now }] = [createClock(), Date];
    Date.now = clock;
    t.teardown(() => (Date.now = now));
    // By default the held token would be due for renewal at the same moment.
    const app = await start(t, { accessTtl: '1h' }, { clock });
    const [guards, device] = [await everyGuard(t, app), await app.bind()];
    const copy = device.both();
    await verdicts(guards, copy);
    const lookUps = countLookUps(app.parts);
    app.clock.advance('599s');
    t.deepEqual(await verdicts(guards, copy), Array(4).fill('user-1'));
    const checked = app.parts.check({
      credential: valueOf(device.long),
      deviceCookie: copy.split('=')[2],
      place: 'cookie',
    });
    t.deepEqual([lookUps(), checked instanceof Promise], [0, false]);

    app.clock.advance('1s');
    t.deepEqual(await verdicts(guards, copy), Array(4).fill('token_missing'));
    const joined = `${valueOf(device.long)};${copy.split('=')[2]}`;
    t.is((await askFeed(app.api, '/cookie', { cookie: joined })).body.refusal.error, 'token_malformed');
    await device.renew();
    t.deepEqual(await verdicts(guards, device.both()), Array(4).fill('user-1'));
  },
);

test("a device cookie that is altered, or another session's, opens nothing", async (t) => {
  const { ask, bind, logIn, areBound } = await start(t);
  const [device, other] = [await bind(), await bind()];
  const shortOf = (one) => one.both().split('; ')[1];
  const short = shortOf(device);
  for (const wrong of [
    short.replace(/\.(\d{10})\./, (_, expiry) => `.${Number(expiry) + 1}.`),
    `${short.slice(0, -5)}AAAAA`,
    short.slice(0, -44),
    shortOf(other),
    shortOf(other).replace(other.id, device.id),
    `retoken_session_device=${valueOf(device.long)}`,
  ])
    t.is(await ask(`${device.long}; ${wrong}`), 'token_missing', wrong);
  t.deepEqual(
    [await ask(short), await ask(short.replace('_device', ''))],
    ['token_missing', 'token_malformed'],
  );

  // A browser still has that of its previous login, and then none of its own if it is past its quota.
  const unbound = await logIn();
  await unbound.register();
  t.is((await ask(`${unbound.long}; ${short}`)).sub, 'user-1');
  t.is(await ask(`${unbound.long}; ${short.replace(device.id, unbound.id)}`), 'token_missing');
  t.deepEqual((await areBound()).sort(), [false, true, true]);
});

test("only a login's challenge registers a key, for a minute, and only one", async (t) => {
  const { api, clock, logIn, bind, rows } = await start(t);
  const thief = newProofKey();
  const [bound, unbound] = [await bind(), await logIn()];
  const renewal = challengeIn(await callDeviceRoute(api, bound));
  const statusOf = async (challenge, { long }, id) =>
    (await callDeviceRoute(api, { id, signed: signedBy(thief, challenge), headers: { cookie: long } }))
      .status;

  for (const device of [bound, unbound]) {
    const guesses = [renewal, `${device.id}~${renewal}`, `${device.id}~`, valueOf(device.long), ''];
    for (const challenge of guesses) t.is(await statusOf(challenge, device), 401, challenge);
    t.is(await statusOf(renewal, device, device.id), 401);
  }
  t.is(await statusOf(bound.challenge.replace(bound.id, unbound.id), unbound), 401);
  t.is(await statusOf(bound.challenge, bound), 401);
  t.is((await callDeviceRoute(api, unbound)).status, 401, 'a session with no key gets no challenge');

  clock.advance('60s');
  t.is((await bound.register()).status, 200, 'the same key may come again');
  clock.advance('1s');
  t.is((await unbound.register()).status, 401);
  const keys = (await rows('sessions')).flatMap(({ device_key: key }) => (key ? JSON.parse(key) : []));
  t.deepEqual(keys, [bound.key.jwk]);
});

testEachStore('of the keys that come at once with one challenge, one is registered', async (t, store) => {
  const { api, another, logIn } = await start(t, store);
  const [apis, { challenge }] = [[api, (await another()).api], await logIn()];
  const answers = await times(6, (n) =>
    callDeviceRoute(apis[n % 2], { signed: signedBy(newProofKey(), challenge) }),
  );
  t.deepEqual(answers.map(({ status }) => status).sort(), [200, 401, 401, 401, 401, 401]);
});

test('a registration that is wrong in one way is refused, and says why', async (t) => {
  const { api, logIn } = await start(t);
  const { key, challenge, register } = await logIn(newProofKey('RS256'));
  const withHeader = (header) => signedBy(key, challenge, header);
  for (const [signed, why] of [
    ['junk', /one JWT/],
    [withHeader({ padding: 'x'.repeat(9000) }), /8 KiB/],
    [withHeader({ typ: 'dpop+jwt' }), /typ must be/],
    [withHeader({ crit: ['b64'] }), /no crit/],
    [withHeader({ alg: 'none' }), /alg must be/],
    [withHeader({ alg: 'HS256' }), /alg must be/],
    [withHeader({ alg: 'ES256' }), /not signed with/],
    [withHeader({ jwk: undefined }), /must be a public key/],
    [withHeader({ jwk: newProofKey().jwk }), /not signed with/],
    [withHeader({ jwk: key.privateKey.export({ format: 'jwk' }) }), /private key/],
    [signedBy(newProofKey('RS256', { modulusLength: 1024 }), challenge), /2048/],
    [signedBy(key, 7), /as jti/],
  ]) {
    const { status, body, headers } = await callDeviceRoute(api, { signed });
    t.deepEqual([status, headers.get('Set-Cookie')], [401, null]);
    t.regex(body.error_description, why);
  }
  for (const id of [undefined, 'no id', '"";x']) t.is((await callDeviceRoute(api, { id })).status, 400);
  t.is((await register()).status, 200);
});

test("a renewal's challenge works on any process, for its session and a minute, and a replay gains no time", async (t) => {
  const { api, another, clock, bind } = await start(t);
  const key = newProofKey();
  const [device, sibling, second] = [await bind(key), await bind(key), (await another()).api];
  t.is((await device.renew(second, api)).status, 200);

  const asked = await callDeviceRoute(api, { id: `"${device.id}"` });
  t.deepEqual(
    [asked.status, asked.headers.get('Secure-Session-Challenge').split(';')[1]],
    [403, `id="${device.id}"`],
  );
  const signed = signedBy(key, challengeIn(asked));
  const answer = (id = device.id) => callDeviceRoute(second, { id, signed });
  const first = await answer();
  t.is((await answer(sibling.id)).status, 403);
  t.is((await callDeviceRoute(api, { id: device.id, signed: signedBy(key, device.challenge) })).status, 403);

  clock.advance('60s');
  const replayed = await answer();
  t.is(cookieIn(replayed), cookieIn(first));
  t.regex(replayed.headers.get('Set-Cookie'), /Max-Age=540;/);
  clock.advance('1s');
  // As for a laptop that fell asleep in between. Any other refusal would sign its user out.
  const late = await answer();
  t.deepEqual([late.status, cookieIn(late), typeof challengeIn(late)], [403, undefined, 'string']);
});

test('a renewal is no use of its session, and ends with it, or when the browser has another', async (t) => {
  const { api, clock, bind, logIn } = await start(t, { idleTtl: '1h' });
  const device = await bind();
  const beside = async ({ long }) =>
    (await callDeviceRoute(api, { id: device.id, headers: { cookie: long } })).status;
  t.deepEqual([await beside(device), await beside(await logIn())], [403, 401]);
  clock.advance('59m');
  t.is((await device.renew()).status, 200);
  clock.advance('1m');
  t.is((await callDeviceRoute(api, device)).error, 'token_expired');
});

test('in an outage a renewal gets 503, and works afterwards', async (t) => {
  const { api, parts, bind } = await start(t);
  const device = await bind();
  const { read } = parts.snapshots;
  parts.snapshots.read = () => Promise.reject(new Outage('The database is down.'));
  t.is((await callDeviceRoute(api, device)).status, 503);
  parts.snapshots.read = read;
  t.is((await device.renew()).status, 200);
});

test('a browser that skipped its renewal gets 503 from every guard, until its session ends', async (t) => {
  const app = await start(t);
  const [guards, { long, id }] = [await everyGuard(t, app), await app.bind()];
  const statuses = (cookie, headers) =>
    Promise.all(guards.map(async (guard) => (await pageLoad(guard, cookie, headers)).status ?? 200));
  app.clock.advance('5s');
  t.deepEqual(await statuses(long, BROWSER), Array(4).fill(303));
  t.deepEqual(await statuses(long, SKIPPED), Array(4).fill(503));
  t.deepEqual(await statuses(undefined, SKIPPED), Array(4).fill(303));
  t.deepEqual(await statuses((await app.logIn()).long, SKIPPED), Array(4).fill(200));
  t.is((await app.api.send('GET', '/auth/me', { headers: { ...SKIPPED, cookie: long } })).status, 503);
  await app.auth.revoke({ session: id });
  t.deepEqual(await statuses(long, SKIPPED), Array(4).fill(303));
});

test('a request that the binding has overtaken is loaded again, and not sent to the login page', async (t) => {
  const app = await start(t);
  const [guards, { long }] = [await everyGuard(t, app), await app.bind()];
  app.clock.advance('4s');
  for (const guard of guards) {
    const { status, headers } = await pageLoad(guard, long, BROWSER);
    t.deepEqual([status, headers.Refresh, headers['Set-Cookie']], [503, '1', undefined]);
    t.is((await pageLoad(guard, long)).status, 401, 'no browser');
  }
  app.clock.advance('1s');
  for (const guard of guards) t.is((await pageLoad(guard, long, BROWSER)).status, 303);
});

test('a browser whose device cookie expired on its way is told to drop it', async (t) => {
  const { auth, clock, bind } = await start(t);
  const cookies = (await bind()).both();
  clock.advance('10m');
  const { status, headers } = await pageLoad(auth, cookies, BROWSER);
  t.deepEqual([status, headers.Refresh], [503, '1']);
  t.regex(headers['Set-Cookie'], /^retoken_session_device=; Path=\/; Max-Age=0;/);
  const write = await pageLoad(auth, cookies, BROWSER, 'POST');
  t.deepEqual([write.status, write.headers.Refresh], [503, undefined]);
  t.is((await pageLoad(auth, cookies)).status, 401);
});

test('the session cookie alone can end its own session, and do nothing else', async (t) => {
  const { auth, api, post, ask, clock } = await start(t);
  const account = { username: 'demo', password: PASSWORD };
  const device = deviceAfter(await post('register', account), api);
  await device.register();
  await ask(device.both());
  clock.advance('1m');

  const alone = requestWith(device.long);
  await t.throwsAsync(auth.cookies.reauthenticate(alone), { code: 'token_missing' });
  await t.throwsAsync(auth.cookies.reauthenticate(requestWith(device.long, SKIPPED)), {
    code: 'unavailable',
  });
  for (const scope of ['all', 'others'])
    await t.throwsAsync(auth.cookies.logout(alone, { scope }), { code: 'token_missing' });
  t.is((await api.send('GET', '/auth/sessions', { headers: { cookie: device.long } })).status, 401);

  const next = cookieIn(await post('reauthenticate', account, { cookie: device.both() }));
  t.is(await ask(next), 'token_missing');
  t.is((await ask(device.both())).name, 'demo', 'the refused request has not taken the new cookie up');
  const renewed = device.both().replace(device.long, next);
  t.is((await ask(renewed)).auth_time, clock() / 1000);
  t.is(await ask(device.both()), 'token_revoked');

  const { headers } = await post('logout', {}, { cookie: renewed });
  t.deepEqual(
    headers.getSetCookie().map((line) => line.split(';')[0]),
    ['retoken_session=', 'retoken_session_device='],
  );
});

test.serial('the command shows that a session is bound, and tells its two cookies apart', async (t) => {
  const { auth, api, run } = await appAndCommand(t, undefined, { sessionCookie: 'bound' });
  const device = deviceAfter(await auth.cookies.issue({ subject: 'user-1' }, requestWith()), api);
  await device.register();
  await auth.check(requestWith(device.both()));
  t.regex((await run(['sessions'])).stdout, / BOUND .*\n.* yes /);
  t.regex((await run(['inspect', device.both()])).stdout, /Its session is bound to a device/);
  const { stderr } = await run(['inspect', device.both().replace(device.long, '')]);
  t.regex(stderr, new RegExp(`the device cookie of session ${device.id}`));
});

test('going back to on signs nobody out, and neither does going on to bound', async (t) => {
  const { restart, clock, bind } = await start(t);
  const device = await bind();
  const on = await restart({ sessionCookie: 'on' });
  const earlier = cookieIn(await on.auth.cookies.issue({ subject: 'user-1' }, requestWith()));
  for (const cookie of [device.both(), device.long])
    t.deepEqual(await verdicts([on.auth], cookie), ['user-1']);
  clock.advance('11m');
  t.deepEqual(await verdicts([on.auth], device.both()), ['user-1']);
  t.is((await device.renew(on.api)).status, 200);

  const { auth } = await on.restart({ sessionCookie: 'bound' });
  for (const cookie of [device.both(), earlier]) t.deepEqual(await verdicts([auth], cookie), ['user-1']);
  t.deepEqual(await verdicts([auth], device.long), ['token_missing']);
});

test('a registration or a renewal that reaches protect() gets 503, unless its path is open', async (t) => {
  const mount = (app, auth) =>
    app.use(auth.protect({ except: '/open/*rest' })).use(auth.routes({ prefix: '/open' }));
  const { api, bind, logIn } = await start(t, {}, { mount });
  const [bound, { key, challenge, long }] = [await bind(), await logIn()];
  t.is((await bound.renew()).status, 200);
  for (const call of [{ id: bound.id }, { signed: signedBy(key, challenge), headers: { cookie: long } }]) {
    const { status, body } = await callDeviceRoute(api, call);
    t.is(status, 503);
    t.regex(body.error_description, /Mount routes\(\) before protect\(\)/);
  }
});

test('the log says so, once', async (t) => {
  const code = `await callTwice(new Koa().use(auth.protect()), { method: 'POST', headers: { 'Sec-Secure-Session-Id': 'any' } });`;
  const lines = await logOf(t, code, "{ sessionCookie: 'bound' }");
  t.is(lines.length, 1);
  t.regex(lines[0], /has reached protect\(\)/);
});
