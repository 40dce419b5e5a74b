import ava from 'ava';
import { DEMO, newProfile, test } from '../support/browser.js';
import { fill, press, textOf, untilText, valueOf, WAYS_BACK } from '../support/browser-tabs.js';
import { deployment } from '../support/command.js';
import { PASSWORD } from '../support/http.js';
import { onlyWithAll } from '../support/quick.js';
import { eventually, gate } from '../support/waiting.js';

const serveDemo = (t, settings) =>
  deployment(t).serve({ args: ['--demo'], settings: { registration: undefined, ...settings } });

/** Opens the demo and registers, by keyboard alone. `faults` lists foreign requests and breaches of the policy. */
async function register(t, url, username, profileOptions) {
  const page = await (await newProfile(t, profileOptions)).newPage();
  const faults = [];
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  page.on(
    'console',
    (message) => /Content.Security|Trusted/.test(message.text()) && faults.push(message.text()),
  );
  await page.goto(url);
  await page.locator('#username:focus').waitFor();
  await page.keyboard.insertText(username);
  await page.keyboard.press('Tab');
  await page.keyboard.insertText(PASSWORD);
  await page.getByRole('button', { name: 'Register' }).press('Enter');
  await page.getByRole('button', { name: 'End this one' }).waitFor();
  return { page, faults };
}

for (const [settings, accessTtl, renewWithin, grace, said] of [
  [{}, 30, 15, 90, 'RETOKEN_ACCESS_TTL=30s RETOKEN_GRACE=90s'],
  [{ renewWithin: '5m' }, 600, 300, 90, 'RETOKEN_ACCESS_TTL=10m RETOKEN_GRACE=90s'],
  [{ accessTtl: '4s' }, 4, 2, 90, 'RETOKEN_GRACE=90s'],
  [{ accessTtl: '1h', grace: 0 }, 3600, 1800, 0, undefined],
]) {
  const declare = settings.accessTtl ? onlyWithAll(ava.serial) : ava.serial;
  declare(`--demo shortens only the lifetimes that were not set: ${JSON.stringify(settings)}`, async (t) => {
    const { api, output } = await serveDemo(t, settings);
    t.is((await api.register()).expires_in, accessTtl);
    const { lifetimes } = (await api.get('/demo/settings.json')).body;
    t.like(lifetimes, { renewWithin: renewWithin * 1000, grace: grace * 1000 });
    await eventually('the start-up message is whole', () => output.stdout.includes('Open the demo'));
    t.is(/watch them: (.*)/.exec(output.stdout)?.[1], said);
  });
}

ava.serial('without --demo there is no page, and lifetimes are the usual ones', async (t) => {
  const { api } = await deployment(t).serve();
  t.is((await api.get('/')).status, 404);
  t.is((await api.get('/demo/settings.json')).status, 404);
  t.is((await api.register()).expires_in, 1200);
});

test('the demo shows a renewal, and a refresh once the token is past grace', async (t) => {
  const settings = { accessTtl: '2s', grace: '3s', clockSkew: 0, envelope: true, renewalHeader: 'X-Renewed' };
  const { url } = await serveDemo(t, settings);
  const { page, faults } = await register(t, url, DEMO.username);
  const log = page.getByRole('log');

  // Calls until one falls into the right phase, which on a busy machine need not be the first.
  for (const [phase, remark] of [
    [':not(.fresh)', 'X-Renewed: a new access token'],
    ['.expired', 'Refresh: a new pair'],
  ]) {
    await eventually(`the log shows "${remark}"`, async () => {
      if (await page.locator(`[aria-current]${phase}`).isVisible()) await page.keyboard.press('Enter');
      return (await log.innerText()).includes(remark);
    });
  }
  // A row is added when its answer comes, so the refresh is listed before the call that waited for it.
  await eventually('the call that follows the refresh has succeeded', async () =>
    /GET \/auth\/me\s+200[^]*POST \/auth\/refresh\s+200/.test(await log.innerText()),
  );
  t.notRegex(await page.locator('#phases').innerText(), /401/, 'the client refreshes before it is refused');
  t.deepEqual(faults, []);
});

test("the demo ends sessions, fits a phone, and shows users' text as text", async (t) => {
  const { url, api } = await serveDemo(t, { accessTtl: '20m' });
  t.regex(
    (await api.get('/')).headers.get('Content-Security-Policy'),
    /^default-src 'none'; script-src 'self';/,
  );
  const username = `<img src=x onerror=alert(1)>${'w'.repeat(100)}`;
  const { page, faults } = await register(t, url, username, { viewport: { width: 320, height: 640 } });
  t.is(await page.locator('#name').innerText(), username);

  const headers = { 'User-Agent': '<b>bold</b>' };
  const second = (await api.post('/auth/login', { username, password: PASSWORD }, { headers })).body;
  const third = await api.login(username);
  await page.getByRole('button', { name: 'Reload the list' }).press('Enter');
  const row = page.getByRole('listitem').filter({ hasText: '<b>bold</b>' });
  await row.getByRole('button').press('Enter');
  await row.waitFor({ state: 'detached' });
  t.is((await api.me(second.access_token)).error, 'token_revoked');
  t.is((await api.me(third.access_token)).status, 200);
  t.is(await page.evaluate(() => document.documentElement.scrollWidth), 320);

  await page.getByRole('button', { name: 'Sign out everywhere' }).press('Enter');
  await page.locator('#username:focus').waitFor();
  t.is((await api.me(third.access_token)).error, 'token_revoked');

  await page.getByLabel('Username').fill('nobody');
  await page.getByLabel('Password').fill(PASSWORD);
  await page.getByRole('button', { name: 'Log in' }).press('Enter');
  await page
    .getByRole('alert')
    .filter({ hasText: /password/ })
    .waitFor();
  t.deepEqual(faults, []);
});

test('the demo hears of its end with no click, and its stream holds up no shutdown', async (t) => {
  const { url, api, kill } = await serveDemo(t);
  const { page } = await register(t, url, DEMO.username);
  const isListening = () => page.getByRole('log').getByText('GET /demo/events').first().waitFor();
  await isListening();
  await api.invalidate((await api.login()).access_token, 'all');
  await page.getByText('You are signed out').waitFor();

  const headers = { Authorization: `Bearer ${(await api.login()).access_token}` };
  const stream = await fetch(`${url}/demo/events`, { headers });
  const stopped = kill('SIGTERM');
  t.regex(await stream.text(), /^data: unavailable$/m);
  t.is((await stopped).code, 0);
});

const LONG_LIVED = { accessTtl: '20m' };

test('a double click in the demo is one action, however soon the first click is answered', async (t) => {
  const { url, api } = await serveDemo(t, LONG_LIVED);
  const page = await (await newProfile(t)).newPage();
  const sent = [];
  page.on('request', (request) => request.method() === 'GET' || sent.push(request.url().split('/')[4]));
  const button = (name) => page.getByRole('button', { name });
  const untilRows = (count) =>
    eventually(`${count} sessions are listed`, async () => (await button('End this one').count()) === count);
  async function fillIn() {
    await page.getByLabel('Username').fill(DEMO.username);
    await page.getByLabel('Password').fill(PASSWORD);
  }
  const slowly = gate();
  await page.route('**/auth/login', (route) => slowly.wait().then(() => route.continue()));

  await page.goto(url);
  await fillIn();
  await button('Register').dblclick();
  await untilRows(1);
  await button('Log out').click();
  await fillIn();
  await button('Log in').dblclick();
  await page.getByLabel('Password').press('Enter');
  slowly.open();
  await untilRows(1);

  const [, kept] = [await api.login(), await api.login()];
  await button('Reload the list').click();
  await untilRows(3);
  await button('End this one').nth(1).click();
  await untilRows(2);
  // The next row has moved up under the pointer.
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
  await Promise.all([page.waitForResponse('**/auth/me'), button('Call the API').click()]);
  t.deepEqual(sent, ['register', 'invalidate', 'login', 'sessions']);
  t.is((await api.me(kept.access_token)).status, 200);
});

test("Enter in the demo's form logs a returning user in", async (t) => {
  const { url, api } = await serveDemo(t, LONG_LIVED);
  await api.register();
  const page = await (await newProfile(t)).newPage();
  await page.goto(url);
  await page.locator('#username:focus').fill(DEMO.username);
  await page.getByLabel('Password').fill(PASSWORD);
  const [response] = await Promise.all([page.waitForResponse('**/auth/*'), page.keyboard.press('Enter')]);
  t.deepEqual([response.url(), response.status()], [`${url}/auth/login`, 200]);
});

test('the demo says, in view, that an action got 503 or no answer', async (t) => {
  const { url } = await serveDemo(t, LONG_LIVED);
  const { page } = await register(t, url, DEMO.username, { viewport: { width: 320, height: 480 } });
  const json = { error: 'unavailable', error_description: 'The database cannot be reached.' };
  const notice = page.getByRole('alert');
  for (const [answer, message] of [
    [(route) => route.fulfill({ status: 503, json }), /^The service is unavailable \(503\)\. Try again/],
    [(route) => route.abort(), /^The service did not answer\. Try again/],
  ]) {
    await page.route('**/auth/**', answer);
    for (const name of ['Call the API', 'Reload the list', 'End this one', 'Sign out everywhere']) {
      await page.getByRole('button', { name }).click();
      t.regex(await notice.innerText({ timeout: 20_000 }), message, name);
      const { y, height } = await notice.boundingBox();
      t.true(y >= 0 && y + height <= 480, name);
    }
  }
});

async function enter(page, username, action) {
  await page.waitForSelector('#welcome:not([hidden])');
  await fill(page, 'username', username);
  await fill(page, 'password', PASSWORD);
  await press(page, action);
  await untilText(page, 'End this one');
}

for (const [way, open] of WAYS_BACK) {
  test(`the demo keeps no typed password past a logout when ${way}`, async (t) => {
    const { page, meanwhile } = await open(t, (await serveDemo(t, LONG_LIVED)).url);
    await fill(page, 'password', PASSWORD);
    await meanwhile(async (other) => {
      await enter(other, 'first', 'Register');
      await press(other, 'Log out');
      await untilText(other, 'You are signed out');
    });
    await untilText(page, 'Start a session');
    t.is(await valueOf(page, 'password'), '');
  });

  test(`the demo shows nothing of the last user's, and hears of a revocation, when ${way}`, async (t) => {
    const { url, api } = await serveDemo(t, LONG_LIVED);
    const { page, meanwhile } = await open(t, url);
    await enter(page, 'former', 'Register');
    await press(page, 'Call the API');
    await untilText(page, 'GET /auth/me');
    await meanwhile(async (other) => {
      await untilText(other, 'Log out');
      await press(other, 'Log out');
      await enter(other, 'second', 'Register');
    });
    await untilText(page, 'Signed in as second');
    t.notRegex(await textOf(page), /former|GET \/auth\/me/);

    await meanwhile(async (other) => {
      await other.goto(`${url}/healthz`);
      await api.invalidate((await api.login('second')).access_token, 'all');
    });
    await untilText(page, 'You are signed out');
  });
}

test('a replayed token works, unless the switch has bound its session', async (t) => {
  const { url } = await serveDemo(t);
  const { page, faults } = await register(t, url, DEMO.username);
  const press = (name) => page.getByRole('button', { name }).click();
  await press('Replay the token without its key');
  await page.getByRole('status').getByText('It worked').waitFor();

  await press('Log out');
  await page.getByRole('switch').check();
  await page.getByLabel('Username').fill(DEMO.username);
  await page.getByLabel('Password').fill(PASSWORD);
  await press('Log in');
  await page.getByText('bound to a key', { exact: true }).waitFor();
  await page.reload();
  await page.getByRole('button', { name: 'End this one' }).waitFor();
  await press('Replay the token without its key');
  await page.getByRole('status').getByText('Refused with 401').waitFor();
  t.true(await page.getByRole('button', { name: 'Log out' }).isVisible());
  t.deepEqual(faults, []);
});
