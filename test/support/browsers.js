// The real browsers that the tests drive.
import { existsSync } from 'node:fs';
import ava from 'ava';
import { chromium } from 'playwright-core';
import { findProgram, launchGroup } from './programs.js';
import { testWith } from './skipping.js';
import { eventually } from './waiting.js';

const macApps = (...names) => names.map((name) => `/Applications/${name}.app/Contents/MacOS`);
const CHROMIUM =
  process.env.TEST_CHROMIUM ||
  findProgram(
    ['chromium', 'chromium-browser', 'google-chrome', 'Chromium', 'Google Chrome'],
    macApps('Chromium', 'Google Chrome'),
  );
const FIREFOX = process.env.TEST_FIREFOX || findProgram(['firefox-esr', 'firefox'], macApps('Firefox'));

export const test = testWith(CHROMIUM, 'chromium on PATH, or TEST_CHROMIUM');
export const testInFirefox = testWith(FIREFOX, 'firefox on PATH, or TEST_FIREFOX');

/** A name for loopback that the browser does not count as secure. */
export const PLAIN_HOST = 'plain.test';

const QUIET_FIREFOX = {
  'app.update.auto': false,
  'app.update.disabledForTesting': true,
  'app.normandy.enabled': false,
  'datareporting.healthreport.uploadEnabled': false,
  'datareporting.policy.dataSubmissionEnabled': false,
  'toolkit.telemetry.enabled': false,
  'toolkit.telemetry.unified': false,
  'extensions.update.enabled': false,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'network.proxy.type': 0,
  // The pages are at 127.0.0.1, so whatever else Firefox has in mind finds no host.
  'network.dns.disabled': true,
};

/** One browser of a kind for a test file, started when a test first asks. */
function shared(start, executablePath, options) {
  let browser;
  ava.after.always(async () => (await browser)?.close());
  return () => {
    if (!existsSync(executablePath)) throw new Error(`There is no browser at ${executablePath}.`);
    return (browser ??= start({ executablePath, ...options }));
  };
}

const theChromium = shared((options) => chromium.launch(options), CHROMIUM, {
  args: [`--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1`, '--no-proxy-server'],
});

const withPuppeteer = async (options) => (await import('puppeteer-core')).launch(options);

// Playwright turns the back/forward cache off, and tells every tab that it is in front.
const theEverydayChromium = shared(withPuppeteer, CHROMIUM, {
  timeout: 120_000,
  args: ['--no-proxy-server', '--no-sandbox'],
});

// Playwright drives only its own build of Firefox.
const theFirefox = shared(withPuppeteer, FIREFOX, {
  browser: 'firefox',
  timeout: 120_000,
  acceptInsecureCerts: true,
  extraPrefsFirefox: QUIET_FIREFOX,
});

/** Closes a profile when the test ends. Returns the function to call with each uncaught error, which fails the test. */
function watch(t, profile) {
  const errors = [];
  t.teardown(async () => {
    await profile.close();
    const unexpected = errors.filter((message) => !message.includes('on purpose'));
    if (unexpected.length > 0) throw new Error(`Uncaught in a page: ${unexpected.join('; ')}`);
  });
  return ({ message }) => errors.push(message);
}

/** A profile of its own in Chromium. */
export async function newProfile(t, options) {
  const profile = await (await theChromium()).newContext(options);
  profile.setDefaultTimeout(60_000);
  const onError = watch(t, profile);
  return profile.on('weberror', (event) => onError(event.error()));
}

/** Its pages are Puppeteer's, whose `evaluate`, `goto` and `reload` work as Playwright's do. */
const profileIn = (browser) => async (t, options) => {
  const profile = await (await browser()).createBrowserContext(options);
  const onError = watch(t, profile);
  return { newPage: async () => (await profile.newPage()).on('pageerror', onError) };
};

export const newFirefoxProfile = profileIn(theFirefox);

/** In a Chromium that has its back/forward cache on, and hides all tabs but one. */
export const newEverydayProfile = profileIn(theEverydayChromium);

/** A Chromium that keeps its profile in `folder`. `quit` lets it save that, and `kill` does not. */
export async function startChromiumIn(t, folder, moreFlags = []) {
  const flags = [
    ...[
      'headless',
      'disable-gpu',
      'no-first-run',
      'no-proxy-server',
      'password-store=basic',
      'use-mock-keychain',
    ],
    ...['disable-background-networking', 'disable-component-update', 'disable-sync', 'disable-breakpad'],
    ...['remote-debugging-port=0', `user-data-dir=${folder}`],
    ...(process.getuid?.() === 0 ? ['no-sandbox'] : []),
    ...moreFlags,
  ];
  const { output, exited, kill } = launchGroup(
    t,
    CHROMIUM,
    flags.map((flag) => `--${flag}`),
  );
  const [url] = await eventually('Chromium listens', () => /ws:\/\/\S+(?=\s)/.exec(output.stderr), 120_000);
  const browser = await chromium.connectOverCDP(url);
  async function quit() {
    await (await browser.newBrowserCDPSession()).send('Browser.close').catch(() => {});
    await exited;
  }
  return { profile: browser.contexts()[0], quit, kill };
}
