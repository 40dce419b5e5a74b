import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { moveDevice, newProfile, storedIn, test } from '../support/browser.js';
import { fill, press, textOf, untilText, valueOf, WAYS_BACK } from '../support/browser-tabs.js';
import { environment, whenListening } from '../support/command.js';
import { freePort, PASSWORD } from '../support/http.js';
import { projectWithPackage } from '../support/installed.js';
import { runShell, sampleWith } from '../support/manual.js';
import { movedClock } from '../support/moved-clock.js';
import { launchGroup } from '../support/programs.js';
import { gate } from '../support/waiting.js';

/** Does steps 1 to 3, up to the login. */
async function startTutorial(t) {
  const [cwd, clock] = [projectWithPackage(t), movedClock(t)];
  const code = sampleWith('docs/tutorial.md', 'createRetoken');
  writeFileSync(join(cwd, 'server.mjs'), code.replaceAll('4000', await freePort()));
  writeFileSync(join(cwd, 'index.html'), sampleWith('docs/tutorial.md', 'doctype'));
  const options = { cwd, env: { ...environment(), ...clock.env } };
  const add = `${sampleWith('docs/tutorial.md', 'users add').trim()} --password-stdin`;
  const addUser = (name) => runShell(t, add.replace('reader', name), { ...options, input: PASSWORD });
  await addUser('reader');
  const server = await whenListening(launchGroup(t, process.execPath, ['server.mjs'], options));
  return { ...server, clock, options, addUser };
}

test("the tutorial's page logs in, slides, refreshes, logs out and is revoked", async (t) => {
  const { url, api, clock, options } = await startTutorial(t);
  const profile = await newProfile(t);
  const page = await profile.newPage();
  const button = (name, tab = page) => tab.getByRole('button', { name });
  async function lineAfter(name) {
    await page.locator('#log').evaluate((log) => log.replaceChildren());
    await button(name).click();
    return (await page.locator('#log:not(:empty)').textContent()).trim();
  }
  async function callAfter(seconds) {
    clock.advance(seconds / 60);
    await moveDevice(page, seconds / 60);
    return lineAfter('Call the API');
  }

  await page.goto(url);
  await page.getByLabel('Username').fill('reader');
  await page.getByLabel('Password').fill('a wrong password');
  t.regex(await lineAfter('Log in'), /password/);
  await page.getByLabel('Password').fill(PASSWORD);
  await button('Log in').click();
  await button('Call the API').waitFor();
  t.regex(await lineAfter('Call the API'), /^Hello, reader/);

  const { refresh_token: first } = await storedIn(page);
  t.is(await callAfter(12), 'Hello, reader (renewed)');
  t.is(await callAfter(26), 'Hello, reader (renewed)');
  t.is((await storedIn(page)).refresh_token, first);
  t.regex(await callAfter(52), /^Hello, reader/);
  const { refresh_token: second, access_token: token } = await storedIn(page);
  t.not(second, first);

  const other = await profile.newPage();
  await other.goto(url);
  const invalidated = page.waitForResponse('**/auth/invalidate');
  await button('Log out').click();
  await button('Log in', other).waitFor();
  await invalidated;
  t.is((await api.get('/hello', token)).error, 'token_revoked');

  t.is(await page.getByLabel('Password').inputValue(), '');
  await page.getByLabel('Username').fill('reader');
  await page.getByLabel('Password').fill(PASSWORD);
  await button('Log in').click();
  await button('Call the API').waitFor();
  await runShell(t, sampleWith('docs/tutorial.md', 'retoken revoke'), options);
  await button('Call the API').click();
  await button('Log in').waitFor();
});

test("the tutorial's page takes a double click once, keeps users apart, and says when the server is down", async (t) => {
  const { url, addUser, kill } = await startTutorial(t);
  await addUser('second');
  const page = await (await newProfile(t)).newPage();
  const button = (name) => page.getByRole('button', { name });
  const log = page.locator('#log');
  let logins = 0;
  page.on('request', (request) => (logins += request.url().endsWith('/auth/login')));
  async function logIn(username) {
    await page.getByLabel('Username').fill(username);
    await page.getByLabel('Password').fill(PASSWORD);
    await button('Log in').dblclick();
    await button('Call the API').waitFor();
  }

  await page.goto(url);
  await logIn('reader');
  t.is(logins, 1);
  await button('Call the API').click();
  await log.getByText('Hello, reader').waitFor();

  const late = gate();
  const answerLate = async (route) => {
    const response = await route.fetch();
    await late.wait();
    await route.fulfill({ response });
  };
  await page.route('**/hello', answerLate, { times: 1 });
  await button('Call the API').click();
  await late.reached;
  await button('Log out').click();
  t.deepEqual([await page.getByLabel('Username').inputValue(), await log.textContent()], ['', '']);
  await logIn('second');
  await Promise.all([
    page.waitForEvent('requestfinished', (request) => request.url().endsWith('/hello')),
    late.open(),
  ]);
  await button('Call the API').click();
  await log.getByText('Hello, second').waitFor();
  t.notRegex(await log.textContent(), /reader/);

  await page.route('**/hello', (route) => route.fulfill({ status: 503, body: 'From a proxy' }), { times: 1 });
  await button('Call the API').click();
  await log.getByText('The server answered 503.').waitFor();
  await kill();
  await button('Call the API').click();
  await log.getByText('The server is unavailable.').waitFor();
  await button('Log out').click();
  await page.getByLabel('Username').fill('reader');
  await page.getByLabel('Password').fill(PASSWORD);
  await button('Log in').click();
  await log.getByText('The server is unavailable.').waitFor();
});

async function logIn(page, username) {
  await fill(page, 'username', username);
  await fill(page, 'password', PASSWORD);
  await press(page, 'Log in');
  await untilText(page, 'Log out');
}

for (const [way, open] of WAYS_BACK) {
  test(`the tutorial's page has nothing of the last user's when ${way}`, async (t) => {
    const { url, addUser } = await startTutorial(t);
    await addUser('second');
    const { page, meanwhile } = await open(t, url);
    await fill(page, 'password', PASSWORD);
    await meanwhile(async (other) => {
      await logIn(other, 'reader');
      await press(other, 'Log out');
    });
    await untilText(page, 'Log in');
    t.is(await valueOf(page, 'password'), '');

    await logIn(page, 'reader');
    await press(page, 'Call the API');
    await untilText(page, 'Hello, reader');
    await meanwhile(async (other) => {
      await press(other, 'Log out');
      await logIn(other, 'second');
    });
    await press(page, 'Call the API');
    await untilText(page, 'Hello, second');
    t.notRegex(await textOf(page), /reader/);
  });
}
