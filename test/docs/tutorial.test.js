import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { moveDevice, newProfile, storedIn, test } from '../support/browser.js';
import { environment, whenListening } from '../support/command.js';
import { freePort, PASSWORD } from '../support/http.js';
import { projectWithPackage } from '../support/installed.js';
import { runShell, sampleWith } from '../support/manual.js';
import { movedClock } from '../support/moved-clock.js';
import { launchGroup } from '../support/programs.js';

test("the tutorial's page logs in, slides, refreshes, logs out and is revoked", async (t) => {
  const [cwd, clock] = [projectWithPackage(t), movedClock(t)];
  const server = sampleWith('docs/tutorial.md', 'createRetoken');
  writeFileSync(join(cwd, 'server.mjs'), server.replaceAll('4000', await freePort()));
  writeFileSync(join(cwd, 'index.html'), sampleWith('docs/tutorial.md', 'doctype'));
  const options = { cwd, env: { ...environment(), ...clock.env } };
  const add = `${sampleWith('docs/tutorial.md', 'users add').trim()} --password-stdin`;
  await runShell(t, add, { ...options, input: PASSWORD });
  const { url, api } = await whenListening(launchGroup(t, process.execPath, ['server.mjs'], options));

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
  await page.getByLabel('Password').fill(PASSWORD);
  await button('Log in').click();
  await button('Call the API').waitFor();
  await runShell(t, sampleWith('docs/tutorial.md', 'retoken revoke'), options);
  t.is(await lineAfter('Call the API'), 'token_revoked');
  await button('Log in').waitFor();
});
