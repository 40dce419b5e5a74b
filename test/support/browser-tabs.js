// The ways in which a person leaves a page and comes back to it. The pages are from `newEverydayProfile`.
import { startSite } from './browser.js';
import { newEverydayProfile } from './browsers.js';
import { eventually } from './waiting.js';

export const textOf = (page) => page.evaluate(() => globalThis.document.body.innerText);

export const untilText = (page, text) =>
  eventually(`the page shows "${text}"`, async () => (await textOf(page)).includes(text));

export const valueOf = (page, name) => page.$eval(`[name=${name}]`, ({ value }) => value);

export const fill = (page, name, value) => page.locator(`[name=${name}]`).fill(value);

export const press = (page, label) => page.locator(`button::-p-text(${label})`).click();

const untilVisibility = (page, state) =>
  eventually(`the tab is ${state}`, () =>
    page.evaluate((state) => globalThis.document.visibilityState === state, state),
  );

/**
 * Makes `open(t, url)`, which gives a page and `meanwhile(work)`. That leaves the page, calls `work` with a second tab,
 * and comes back. `leave` gives the function that does so.
 */
const opener = (leave) => async (t, url) => {
  const profile = await newEverydayProfile(t);
  const page = await profile.newPage();
  await page.goto(url);
  async function meanwhile(work) {
    const comeBack = await leave(t, page);
    const other = await profile.newPage();
    await other.goto(url);
    await work(other);
    await comeBack();
    await page.bringToFront();
    await untilVisibility(page, 'visible');
    await other.close();
  }
  return { page, meanwhile };
};

const openToCache = opener(async (t, page) => {
  await page.evaluate(() =>
    globalThis.addEventListener('pageshow', ({ persisted }) => (globalThis.wasCached = persisted)),
  );
  await page.goto(await startSite(t));
  return async () => {
    await page.goBack();
    t.true(await page.evaluate(() => globalThis.wasCached), 'the back/forward cache was used');
  };
});

export const openToHide = opener((_t, page) => () => untilVisibility(page, 'hidden'));

export const WAYS_BACK = [
  ['Back restores it from the cache', openToCache],
  ['its hidden tab comes forward', openToHide],
];
