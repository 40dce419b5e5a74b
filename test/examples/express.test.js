import { setTimeout as sleep } from 'node:timers/promises';
import { newProfile, test } from '../support/browser.js';
import { noteRun, runExample } from '../support/examples.js';
import { PASSWORD } from '../support/http.js';

test("the Express example's page registers, slides, outlasts a reload and logs out", async (t) => {
  const { url, api } = await runExample(t, 'express/server.js', { accessTtl: '2s', clockSkew: 0 });
  const profile = await newProfile(t);
  const page = await profile.newPage();
  const renewals = [];
  page.on('response', (response) => response.headers().retoken && renewals.push(response.headers().retoken));
  await page.goto(url);
  await page.getByLabel('Username').fill('demo');
  await page.getByLabel('Password').fill(PASSWORD);
  await page.getByRole('button', { name: 'Register' }).click();

  await page.getByLabel('Note').fill('<b>milk</b>');
  await sleep(2000);
  await page.getByRole('button', { name: 'Add' }).click();
  await page.getByText('<b>milk</b>').waitFor();
  t.not(renewals.length, 0);
  noteRun(t, 'examples/express/public/index.html');

  await page.reload();
  await page.getByText('<b>milk</b>').waitFor();
  t.like(await profile.cookies(), [{ path: '/api/auth' }]);

  const invalidated = page.waitForResponse('**/auth/invalidate');
  await page.getByRole('button', { name: 'Log out' }).click();
  await page.getByRole('button', { name: 'Log in' }).waitFor();
  t.is((await invalidated).status(), 204);
  t.is((await api.get('/api/notes', renewals.at(-1))).error, 'token_revoked');
});
