// Tabs of a released client beside new ones, and thieves of either.
import {
  call,
  DEMO,
  loadClient,
  nameIn,
  NEAR_EXPIRY,
  newProfile,
  openTab,
  PAST_GRACE,
  startScene,
  test,
  untilName,
} from '../support/browser.js';
import { clientOf, isInHistory, RELEASES } from '../support/releases.js';
import { testWith } from '../support/skipping.js';

const [RELEASE] = RELEASES;
const withRelease = isInHistory(RELEASE) ? test : testWith(false, 'the full git history');

/** `openOld` opens a tab with the released client in place of the service's own. */
async function startMixed(t, client) {
  const body = clientOf(RELEASE);
  const scene = await startScene(t, { client, signedIn: false });
  await scene.tab.close();
  async function openOld() {
    const tab = await scene.profile.newPage();
    const headers = { 'Access-Control-Allow-Origin': '*' };
    await tab.route('**/retoken.js', (route) =>
      route.fulfill({ body, headers, contentType: 'text/javascript' }),
    );
    await tab.goto(scene.site);
    await loadClient(tab, scene.clientOptions);
    t.false(await tab.evaluate(() => 'status' in auth));
    return tab;
  }
  return { ...scene, openOld };
}

for (const client of [
  { storage: 'local' },
  { storage: 'cookie' },
  { storage: 'cookie', storageKey: 'shop' },
]) {
  for (const first of ['a released', 'a new']) {
    withRelease(`old and new tabs share the session of ${first} tab ${JSON.stringify(client)}`, async (t) => {
      const { open, openOld, clock, rows } = await startMixed(t, client);
      const [openFirst, openSecond] = first === 'a new' ? [open, openOld] : [openOld, open];
      const tabs = [await openFirst()];
      await tabs[0].evaluate((demo) => auth.register(demo), DEMO);
      tabs.push(await openSecond());
      t.is(await nameIn(tabs[1]), 'demo');

      for (const age of [NEAR_EXPIRY, PAST_GRACE, PAST_GRACE, NEAR_EXPIRY, PAST_GRACE, PAST_GRACE]) {
        clock.advance(age);
        for (const tab of tabs.reverse()) t.is(await call(tab), 200);
      }
      await tabs[1].evaluate(() => auth.logout());
      await untilName(tabs[0], null);
      t.deepEqual(await rows('sessions'), []);
    });
  }
}

withRelease("a released tab's cookie stays with its own storageKey beside another app", async (t) => {
  const { open, openOld, clock } = await startMixed(t, { storage: 'cookie', storageKey: 'shop' });
  const old = await openOld();
  await old.evaluate((demo) => auth.register(demo), DEMO);
  await old.close();
  const shop = await open();
  const other = await open({ storageKey: 'retoken' });
  t.deepEqual([await nameIn(shop), await nameIn(other)], ['demo', null]);
  await other.evaluate((demo) => auth.register({ ...demo, username: 'user-2' }), DEMO);
  await other.close();

  for (let round = 0; round < 4; round++) {
    await shop.evaluate(() => localStorage.clear());
    t.is(await nameIn(await open()), 'demo');
    clock.advance('1m');
  }
  t.is(await nameIn(await open({ storageKey: 'retoken' })), 'user-2');
});

for (const storage of ['local', 'cookie']) {
  for (const owner of ['released', 'new']) {
    withRelease(
      `a copy that is refreshed three times ends the session when its ${owner} owner is back [${storage}]`,
      async (t) => {
        const scene = await startMixed(t, { storage });
        const { clock, profile, rows } = scene;
        // A new tab stores the session, so the key that is copied is also the one that a released tab sends.
        const first = await scene.open();
        await first.evaluate((demo) => auth.register(demo), DEMO);
        const tab = owner === 'new' ? first : await scene.openOld();
        if (tab !== first) await call(first, '/never').then(() => first.close());

        const thief = await openTab(
          await newProfile(t, { storageState: await profile.storageState() }),
          scene.site,
          scene.clientOptions,
        );
        for (let round = 0; round < 3; round++) {
          clock.advance(PAST_GRACE);
          t.is(await call(thief), 200);
        }

        clock.advance('1m');
        t.is(await call(tab), 401);
        t.deepEqual([await nameIn(tab), await call(thief)], [null, 401]);
        t.is((await rows('events')).at(-2).type, 'theft_detected');
      },
    );
  }
}
