// The examples' pages, in the hands of more than one user and on a bad day.
import { newProfile, test } from '../support/browser.js';
import { fill, openToHide, press, textOf, untilText, valueOf } from '../support/browser-tabs.js';
import { runExample } from '../support/examples.js';
import { PASSWORD } from '../support/http.js';
import { read } from '../support/manual.js';
import { eventually, gate } from '../support/waiting.js';

test("the Express example's page takes a double click once, keeps users apart, and reports a 503", async (t) => {
  const { url } = await runExample(t, 'express/server.js');
  const page = await (await newProfile(t)).newPage();
  const button = (name) => page.getByRole('button', { name });
  const posts = [];
  page.on('request', (request) => request.method() === 'POST' && posts.push(request.url().split('/').at(-1)));
  async function register(username) {
    await page.getByLabel('Username').fill(username);
    await page.getByLabel('Password').fill(PASSWORD);
    await button('Register').dblclick();
    await button('Add').waitFor();
  }

  await page.goto(url);
  await register('former');
  await page.getByLabel('Note').fill('milk');
  await button('Add').dblclick();
  await page.getByText('milk').first().waitFor();
  t.deepEqual(posts, ['refresh', 'register', 'notes']);

  await page.route('**/notes', (route) => route.fulfill({ status: 503 }), { times: 1 });
  await page.getByLabel('Note').fill('bread');
  await button('Add').click();
  await page.getByRole('alert').getByText('The server answered 503.').waitFor();
  t.is(await page.getByLabel('Note').inputValue(), 'bread');

  const slowly = gate();
  await page.route('**/notes', (route) => slowly.wait().then(() => route.abort()));
  await button('Log out').click();
  await register('second');
  t.deepEqual([await page.getByText('milk').count(), await page.getByLabel('Note').inputValue()], [0, '']);
  slowly.open();
  await page.getByRole('alert').getByText('The server is unavailable.').waitFor();
});

async function register(page, username) {
  await untilText(page, 'Register');
  await fill(page, 'username', username);
  await fill(page, 'password', PASSWORD);
  await press(page, 'Register');
  await untilText(page, 'Log out');
}

// With cookie storage, another tab's message takes a page out of the back/forward cache.
test("the Express example's page has nothing of the last user's when its hidden tab comes forward", async (t) => {
  const { page, meanwhile } = await openToHide(t, (await runExample(t, 'express/server.js')).url);
  await register(page, 'former');
  await fill(page, 'text', 'milk');
  await press(page, 'Add');
  await untilText(page, 'milk');
  await fill(page, 'text', 'half a note');
  await meanwhile(async (other) => {
    await untilText(other, 'Log out');
    await press(other, 'Log out');
    await register(other, 'second');
  });
  await eventually('the notes are gone', async () => !(await textOf(page)).includes('milk'));
  await untilText(page, 'Log out');
  t.is(await valueOf(page, 'text'), '');
});

test("stayConnected leaves one user's socket when another logs in", async (t) => {
  const { api, url } = await runExample(t, 'sessions.ts');
  const page = await (await newProfile(t)).newPage();
  await page.goto(`${url}/retoken.js`);
  await page.evaluate(
    async ([source, address]) => {
      const { stayConnected } = await import(`data:text/javascript,${encodeURIComponent(source)}`);
      globalThis.auth = (await import('/retoken.js')).createClient();
      stayConnected(globalThis.auth, address, (message) => (globalThis.heard = message));
    },
    [read('examples/sessions-page.js'), url.replace('http', 'ws')],
  );
  for (const email of ['former@example.com', 'second@example.com']) {
    const { body: pair } = await api.post('/users', { email, password: PASSWORD });
    await page.evaluate((pair) => globalThis.auth.setPair(pair), pair);
    await eventually(
      `${email} is greeted`,
      async () => (await page.evaluate(() => globalThis.heard)) === `Hello, ${email}`,
    );
  }
  t.pass();
});
