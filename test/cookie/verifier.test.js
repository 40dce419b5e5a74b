// The session cookie where there is no database.
import test from 'ava';
import { createVerifier } from 'retoken/verifier';
import { createClock, VERIFIER_KEY } from '../support/app.js';
import { cookieIn, countLookUps, requestWith, startCookieApp, verdictOn } from '../support/cookies.js';
import { times } from '../support/http.js';
import { startFeedProxy, verifierFor } from '../support/verifiers.js';
import { gate } from '../support/waiting.js';

async function start(t, options, how) {
  const service = await startCookieApp(t, { verifierKey: VERIFIER_KEY }, how);
  const proxy = await startFeedProxy(t, service.api.url);
  const verifier = await verifierFor(t, proxy.url, { sessionCookie: 'on', ...options });
  const calls = () => proxy.paths.filter((path) => path.endsWith('/cookie')).length;
  return { ...service, proxy, verifier, calls, there: (cookie, more) => verdictOn(verifier, cookie, more) };
}

for (const follow of [true, false]) {
  test(`with follow: ${follow}, a verifier answers each cookie as the service does`, async (t) => {
    const { auth, verifier, signIn, ask, there } = await start(t, { follow });
    const [cookie, forShop] = [await signIn({ roles: ['staff'] }), await signIn({ audience: 'shop' })];
    const same = async (sent, options) => t.deepEqual(await there(sent, options), await ask(sent, options));
    for (const sent of [cookie, forShop, `${cookie.slice(0, -5)}AAAAA`, `${cookie}x`, undefined])
      await same(sent);
    await same(forShop, { audience: 'shop' });
    const { token, headers } = await verifier.check(requestWith(cookie));
    t.deepEqual([(await auth.verify(token)).sub, headers.ReToken], ['user-1', undefined]);
    t.is(
      (await verifier.check(requestWith(cookie, { origin: 'https://other.test' }))).error.code,
      'cross_site',
    );

    await auth.userChanged('user-1', { roles: [] });
    t.deepEqual((await there(cookie)).roles, []);
    const fresh = cookieIn(await auth.cookies.reauthenticate(requestWith(cookie)));
    t.is((await there(cookie)).sub, 'user-1');
    t.is((await there(fresh)).sub, 'user-1');
    t.is(await there(cookie), 'token_revoked');
    await auth.cookies.logout(requestWith(fresh));
    t.is(await there(fresh), 'token_revoked');
  });

  test(`with follow: ${follow}, a service with no cookie, or a wrong answer, gives 503`, async (t) => {
    const { auth, another, proxy, verifier, signIn, there } = await start(t, { follow });
    const cookie = await signIn();
    const { access_token: ofAnother } = await auth.issue({ subject: 'user-2' });
    for (const token of [ofAnother, 'junk', undefined]) {
      proxy.answer = async (response, forward) =>
        response.end(JSON.stringify({ ...(await forward()).body, token }));
      t.is(await there(cookie), 'unavailable');
    }
    Object.assign(proxy, { answer: undefined, target: (await another({ sessionCookie: 'off' })).api.url });
    const { status, error } = await verifier.check(requestWith(cookie));
    t.is(status, 503);
    t.regex(error.message, /The service takes no session cookie/);
  });
}

test('a following verifier makes one call for a cookie, good or bad, and costs the database nothing more', async (t) => {
  const { auth, parts, verifier, signIn, ask, there, calls } = await start(t);
  const cookie = await signIn();
  await ask(cookie);
  const lookUps = countLookUps(parts);
  await times(20, () => there(cookie));
  const user = await there(cookie);
  t.deepEqual([calls(), lookUps()], [1, 0]);
  for (let time = 1; time <= 2; time++) t.is(await there(`${cookie.slice(0, -5)}AAAAA`), 'token_invalid');

  const heard = new Promise((resolve) => verifier.watch(user, resolve));
  await auth.cookies.logout(requestWith(cookie));
  t.deepEqual([await there(cookie), await heard, calls()], ['token_revoked', 'revoked', 2]);
});

// Alone, since the call that it holds back has a real time limit.
test.serial('an answer of the service that a change of roles has overtaken is not used', async (t) => {
  const { auth, proxy, signIn, there } = await start(t);
  const cookie = await signIn({ roles: ['old'] });
  const held = gate();
  proxy.answer = async (response, forward, path) => {
    const { status, body } = await forward();
    if (path.endsWith('/cookie')) await held.wait();
    response.writeHead(status).end(JSON.stringify(body));
  };
  const early = there(cookie);
  await held.reached;
  await auth.userChanged('user-1', { roles: ['new'] });
  const late = there(cookie);
  held.open();
  t.deepEqual([(await early).roles, (await late).roles], [['new'], ['new']]);
});

test('its requests count as use of the session', async (t) => {
  const clock = createClock(Date.now() - 3 * 3600_000);
  const { auth, signIn, there } = await start(t, {}, { clock });
  const cookie = await signIn();
  clock.advance('3h');
  t.is((await there(cookie)).sub, 'user-1');
  t.is(Date.parse((await auth.sessions()).items[0].last_used_at), clock());
});

test('while the service is down, a known cookie works and an unseen one gets 503', async (t) => {
  const { proxy, signIn, there } = await start(t);
  const [known, unseen] = [await signIn(), await signIn()];
  await there(known);
  proxy.answer = (response) => response.writeHead(502).end();
  t.deepEqual([(await there(known)).sub, await there(unseen)], ['user-1', 'unavailable']);
});

test('a verifier with no service cannot take cookies', async (t) => {
  await t.throwsAsync(createVerifier({ sessionCookie: 'on', validators: () => null }), {
    message: /^sessionCookie needs the option service/,
  });
});
