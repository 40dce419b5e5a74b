import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { call, DEMO, nameIn, newProfile, openTab, startSite, storedIn, test } from '../support/browser.js';
import { deployment, environment } from '../support/command.js';
import { ROOT } from '../support/folders.js';
import { times } from '../support/http.js';
import { launch } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

/* The built service in a process of its own, on the real clock, called from a second origin. */

const BRIEF = { accessTtl: '2s', grace: 0, clockSkew: 0 };

async function startTabs(t, count, settings, client) {
  const site = await startSite(t);
  const { folder, serve } = deployment(t, { corsOrigins: site, ...settings });
  const { url, api } = await serve();
  const profile = await newProfile(t);
  const tabs = await times(count, () => openTab(profile, site, { baseUrl: url, ...client }));
  await tabs[0].evaluate((demo) => auth.register(demo), DEMO);
  for (const tab of tabs) await eventually('the tab is signed in', () => nameIn(tab));

  const answers = [];
  profile.on('response', (response) =>
    answers.push(`${new URL(response.url()).pathname} ${response.status()}`),
  );
  async function untilExpired() {
    await sleep((await tabs[0].evaluate(() => auth.user.exp)) * 1000 - Date.now() + 50);
  }
  return { folder, api, profile, tabs, answers, untilExpired };
}

test('a user who stays active through many token lifetimes sees no 401 and causes no refresh', async (t) => {
  const {
    tabs: [tab],
    answers,
  } = await startTabs(t, 1, { accessTtl: '1s', clockSkew: 0 });
  const { iat } = await tab.evaluate(() => auth.user);
  await eventually('six lifetimes have passed', async () => {
    await call(tab, '/auth/me');
    return (await tab.evaluate(() => auth.user.iat)) >= iat + 6;
  });
  t.deepEqual([...new Set(answers)], ['/auth/me 200']);
});

for (const storage of ['local', 'cookie']) {
  test(`five tabs that wake past grace cause one refresh [${storage}]`, async (t) => {
    const { tabs, answers, untilExpired, profile } = await startTabs(t, 5, BRIEF, { storage });
    await untilExpired();

    // Every tab asks before the refresh gets its reply. The requests are answered here, since a token this
    // brief might run out again on a busy machine.
    await profile.route('**/auth/me', (route) => route.fulfill({ status: 200 }));
    const inEach = (work) => Promise.all(tabs.map((tab) => tab.evaluate(work)));
    await profile.route('**/auth/refresh', (route) => allHaveAsked.then(() => route.continue()));
    const allHaveAsked = inEach(() => void (window.answer = auth.fetch('/auth/me')));
    await allHaveAsked;
    const statuses = await inEach(async () => (await window.answer).status);
    t.deepEqual(statuses, Array(5).fill(200));
    t.deepEqual(
      answers.filter((answer) => answer.startsWith('/auth/refresh')),
      ['/auth/refresh 200'],
    );
    t.deepEqual(await Promise.all(tabs.map(nameIn)), Array(5).fill('demo'));
  });
}

test('a refresh whose reply is dropped does not end the session', async (t) => {
  const {
    tabs: [tab],
    api,
    profile,
    untilExpired,
  } = await startTabs(t, 1, { ...BRIEF, reuseWindow: 0 });
  await untilExpired();
  let lost;
  await profile.route('**/auth/refresh', async (route) => {
    if (lost) return route.continue();
    lost = await (await route.fetch()).json();
    await route.abort('connectionreset');
  });
  t.is(await call(tab, '/auth/me'), 'unavailable');

  await call(tab, '/auth/me');
  t.is((await storedIn(tab)).refresh_token, lost.refresh_token);
  t.is((await api.refresh(lost.refresh_token)).status, 200);
});

test('the revocation script signs every tab out at its next request', async (t) => {
  const { tabs, folder } = await startTabs(t, 3);
  const script = launch(process.execPath, ['--import', 'tsx', 'scripts/revoke.ts', '--user', 'demo'], {
    cwd: ROOT,
    env: environment({ dataDir: join(folder, 'data') }),
  });
  t.like(await script.exited, { code: 0 });
  t.deepEqual(await Promise.all(tabs.map(nameIn)), Array(3).fill('demo'));

  for (const tab of tabs) {
    t.is(await call(tab, '/auth/me'), 401);
    t.is(await nameIn(tab), null);
  }
});
