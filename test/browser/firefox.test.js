import { call, DEMO, nameIn, NEAR_EXPIRY, PAST_GRACE, startScene } from '../support/browser.js';
import { newFirefoxProfile, testInFirefox as test } from '../support/browsers.js';
import { timesInTurn } from '../support/http.js';
import { eventually, gate } from '../support/waiting.js';

for (const storage of ['local', 'cookie']) {
  const inFirefox = (t, more) =>
    startScene(t, { profileFor: newFirefoxProfile, client: { storage }, ...more });

  test(`a login and a renewal reach the other tab, and the session outlasts a reload [${storage}]`, async (t) => {
    const { tab, open, api, clock, reload } = await inFirefox(t, { signedIn: false });
    t.regex(await tab.evaluate(() => navigator.userAgent), /Firefox/);
    await api.register();
    const other = await open();
    await tab.evaluate((demo) => auth.login(demo), DEMO);
    await eventually('the other tab is signed in', () => nameIn(other));

    clock.advance(NEAR_EXPIRY);
    t.is(await call(tab), 200);
    await eventually('it has the renewal', () =>
      other.evaluate((now) => auth.user.iat === now, clock() / 1000),
    );

    await reload();
    t.is(await nameIn(tab), 'demo');
    t.is(await call(tab), 200);
    t.is(await tab.evaluate(() => JSON.stringify(localStorage).includes('rt1.')), storage === 'local');
  });

  test(`five tabs past grace all stay signed in [${storage}]`, async (t) => {
    const { tab, open, clock, rows } = await inFirefox(t);
    const tabs = [tab, ...(await timesInTurn(4, () => open()))];
    for (let round = 0; round < 2; round++) {
      clock.advance(PAST_GRACE);
      t.deepEqual(await Promise.all(tabs.map((each) => call(each))), Array(5).fill(200));
    }
    t.deepEqual(await Promise.all(tabs.map(nameIn)), Array(5).fill('demo'));
    t.is((await rows('sessions')).length, 1);
  });

  test(`a logout arrives although the page is left at once [${storage}]`, async (t) => {
    // The preflight is held until the page has gone, so that the logout itself has yet to be sent.
    const preflight = gate();
    const beforeCors = (ctx) => ctx.path === '/auth/invalidate' && preflight.wait();
    const { tab, rows } = await inFirefox(t, { beforeCors });
    const left = tab.waitForNavigation();
    await tab.evaluate(() => {
      auth.logout();
      location.href = '/goodbye';
    });
    await left;
    preflight.open();
    await eventually('the session has ended', async () => (await rows('sessions')).length === 0);
    t.is((await rows('events')).at(-1).reason, 'logged out');
  });
}
