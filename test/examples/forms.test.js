import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { newEverydayProfile, test } from '../support/browsers.js';
import { noteRun, runExample } from '../support/examples.js';
import { tempFolder } from '../support/folders.js';
import { PASSWORD } from '../support/http.js';
import { movedClock } from '../support/moved-clock.js';
import { eventually } from '../support/waiting.js';

const MARKUP = `"'><b>milk</b> &amp;`;

/** The example, and a user at a keyboard in a Chromium that has JavaScript off and its back/forward cache on. */
async function start(t) {
  const [clock, downloads] = [movedClock(t), tempFolder(t)];
  const { url, api } = await runExample(t, 'forms/server.js', {}, clock.env);
  for (const file of ['pages.js', 'html.js']) noteRun(t, `examples/forms/${file}`);
  const profile = await newEverydayProfile(t, {
    downloadBehavior: { policy: 'allow', downloadPath: downloads },
  });
  const tab = await profile.newPage();
  tab.setDefaultTimeout(60_000);
  await tab.setJavaScriptEnabled(false);

  const press = (selector) => tab.focus(selector).then(() => tab.keyboard.press('Enter'));
  const follow = (selector) => Promise.all([tab.waitForNavigation(), press(selector)]);
  /** Presses Enter in the last field, unless a button is named. */
  async function fillIn(fields, button = `[name=${Object.keys(fields).at(-1)}]`) {
    for (const [name, text] of Object.entries(fields)) await tab.type(`[name=${name}]`, text);
    await follow(button);
  }
  const texts = (selector) => tab.$$eval(selector, (found) => found.map((each) => each.textContent));
  async function register(username) {
    await tab.goto(url);
    await follow('a');
    await fillIn({ username, password: PASSWORD }, '[formaction]');
  }
  return { url, api, clock, downloads, tab, press, follow, fillIn, texts, register };
}

test('a guest logs in at the second try, and gets the page that they asked for', async (t) => {
  const { url, api, tab, fillIn, texts } = await start(t);
  await api.register('demo');
  const asked = `${url}/notes?search=bread+%26+wine&page=2`;
  await tab.goto(asked);
  t.deepEqual(await texts('h1, [role=alert]'), ['Log in']);

  // As helmet's Referrer-Policy does.
  await tab.$eval('form', (form) =>
    form.insertAdjacentHTML('afterend', '<meta name="referrer" content="no-referrer">'),
  );
  await fillIn({ username: 'demo', password: 'not the password' });
  t.deepEqual(await texts('h1, [role=alert]'), ['Log in', 'Wrong username or password.']);
  await fillIn({ username: 'demo', password: PASSWORD });
  t.deepEqual([tab.url(), await texts('h1')], [asked, ['Notes of demo']]);
});

test('what a user writes stays text, in pages and in a download that no guest gets', async (t) => {
  const { url, api, downloads, tab, press, fillIn, texts, register } = await start(t);
  const valueOf = (name) => tab.$eval(`[name=${name}]`, ({ value }) => value);
  await register('<i>demo</i>');
  for (const text of [MARKUP, 'bread']) await fillIn({ text });
  await fillIn({ search: MARKUP });
  t.deepEqual(await texts('h1, li, b, i'), ['Notes of <i>demo</i>', MARKUP]);
  t.is(await valueOf('search'), MARKUP);

  await press('[href="/notes.txt"]');
  const file = join(downloads, 'notes.txt');
  await eventually('the file is saved', () => existsSync(file) && readFileSync(file).length > 0);
  t.is(readFileSync(file, 'utf8'), `${MARKUP}\nbread`);
  t.is((await api.get('/notes.txt')).status, 401);

  await tab.goto(`${url}/login?${new URLSearchParams({ next: MARKUP, error: MARKUP })}`);
  t.deepEqual(await texts('[role=alert], b'), ['That did not work. Try again.']);
  t.is(await valueOf('next'), MARKUP);
});

test('erasing asks for the password again, also if the page has stood open', async (t) => {
  const { clock, follow, fillIn, texts, register } = await start(t);
  await register('demo');
  await fillIn({ text: 'bread' });
  clock.advance(6);
  await follow('[href="/erase"]');
  await fillIn({ password: 'not the password' });
  t.deepEqual(await texts('h1, [role=alert]'), ['Confirm your password', 'Wrong password.']);
  await fillIn({ password: PASSWORD });
  t.deepEqual(await texts('h1'), ['Erase all notes?']);

  clock.advance(6);
  await follow('button');
  t.deepEqual(await texts('h1'), ['Confirm your password']);
  await fillIn({ password: PASSWORD });
  await follow('button');
  t.deepEqual(await texts('h1, li'), ['Notes of demo']);
});

test('after a logout, Back shows no private page', async (t) => {
  const { tab, follow, fillIn, texts, register } = await start(t);
  await register('demo');
  await fillIn({ text: 'bread' });
  await fillIn({ search: 'bread' });
  t.deepEqual(await texts('li'), ['bread']);
  await follow('[action$=logout] button');
  t.deepEqual(await texts('h1'), ['Notebook']);

  const devtools = await tab.createCDPSession();
  await devtools.send('Page.enable');
  const arrivals = [];
  devtools.on('Page.frameNavigated', ({ type }) => arrivals.push(type));
  const { currentIndex, entries } = await devtools.send('Page.getNavigationHistory');
  // Not through Puppeteer, which can lose track of a page that comes from the cache.
  const expression = `document.readyState === 'complete' && [...document.querySelectorAll('h1, li')].map((each) => each.textContent)`;
  const shown = () => devtools.send('Runtime.evaluate', { expression, returnByValue: true });
  const seen = [];
  // The first entry is the empty tab.
  for (const { id } of entries.slice(1, currentIndex).toReversed()) {
    const before = arrivals.length;
    await devtools.send('Page.navigateToHistoryEntry', { entryId: id });
    await eventually('the page has come', () => arrivals.length > before);
    seen.push(...(await eventually('it has loaded', async () => (await shown()).result.value)));
  }
  t.deepEqual([...new Set(seen)], ['Log in', 'Notebook']);
  t.true(arrivals.includes('BackForwardCacheRestore'), 'the open pages do come from the cache');
});
