import { noteRun, runExample } from '../support/examples.js';
import { newProfile, test } from '../support/browser.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { read } from '../support/manual.js';
import { movedClock } from '../support/moved-clock.js';

/** A page of the example's origin, signed in as its admin, with the example's functions as `globalThis.example`. */
async function start(t) {
  const clock = movedClock(t);
  const { api, url } = await runExample(t, 'sessions.ts', {}, clock.env);
  const signUp = async (email) => (await api.post('/users', { email, password: PASSWORD })).body;
  const [admin, member] = [await signUp('admin@example.com'), await signUp('member@example.com')];

  const page = await (await newProfile(t)).newPage();
  await page.goto(`${url}/retoken.js`);
  await page.evaluate(
    async ([source, pair]) => {
      globalThis.example = await import(`data:text/javascript,${encodeURIComponent(source)}`);
      globalThis.auth = (await import('/retoken.js')).createClient();
      await globalThis.auth.setPair(pair);
    },
    [read('examples/sessions-page.js'), admin],
  );
  noteRun(t, 'examples/sessions-page.js');
  return { api, url, clock, page, admin, member };
}

test('the page asks for the password only once the login is old, and then repeats its request', async (t) => {
  const { page, clock, member } = await start(t);
  const demote = (password) =>
    page.evaluate(
      async ([path, password]) => {
        const { auth, example } = globalThis;
        let asked = 0;
        const answer = await example
          .fetchWithPassword(auth, path, { method: 'POST' }, () => (asked++, password))
          .catch((error) => error);
        return [answer.code ?? answer.status, asked];
      },
      [`/members/${claimsOf(member.access_token).sub}/demote`, password],
    );

  t.deepEqual(await demote(PASSWORD), [204, 0]);
  clock.advance(6);
  t.deepEqual(await demote('a wrong password'), ['forbidden', 1]);
  t.deepEqual(await demote(PASSWORD), [204, 1]);
});

test('the page connects again after a change, and after a logout elsewhere and a new login', async (t) => {
  const { api, url, page, admin, member } = await start(t);
  await page.evaluate(
    (address) => {
      const { auth, example } = globalThis;
      globalThis.heard = [];
      example.stayConnected(auth, address, (message) => globalThis.heard.push(message));
    },
    url.replace('http', 'ws'),
  );
  const greeted = (count) => page.waitForFunction((n) => globalThis.heard.length === n, count);

  await greeted(1);
  await api.send('PUT', '/org/south', { token: admin.access_token });
  await greeted(2);
  t.is(await page.evaluate(() => globalThis.auth.user.org), 'south');

  await api.invalidate(admin.access_token);
  await page.waitForFunction(() => globalThis.auth.user === null);
  // Long enough for an attempt to connect that finds nobody signed in.
  await page.waitForTimeout(1600);
  await page.evaluate((pair) => globalThis.auth.setPair(pair), member);
  await greeted(3);
  t.is(await page.evaluate(() => globalThis.heard.at(-1)), 'Hello, member@example.com');
});
