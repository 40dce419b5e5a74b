// Plays one history, and judges it.
import { createBrowser } from './browser.js';
import { DAY, HOUR, MINUTE, SECOND } from './history.js';
import { DISK_DELAY, hasCaches } from './keys.js';
import { GUEST } from './service.js';
import { COOKIES_SAVED_AFTER } from './storage.js';
import { createThief } from './thief.js';
import { createWorld, generationIn } from './world.js';

const [OWNER, NEXT_USER] = ['user-1', 'user-2'];
const MOST_TABS = 5;
const PAST_GRACE = 2 * HOUR;

/** What no client can prevent. SECURITY.md gives the reasons. */
export const LIMITS = {
  twoRefreshesLost: 'signed out, after a kill that lost two refreshes of localStorage, with no key',
  logoutUnsaved: 'a lost logout, which a kill kept from both the disk and the service, on plain HTTP',
  logoutCutOff: 'a lost logout, with a kill in the same instant',
  writeHeldUp: 'a write served as a guest, after it was held up on its way',
  threeBadProofs: 'a read served as a guest, after each of its three proofs was late or sent twice',
  thiefInStep: 'a thief caught later, who refreshed within REUSE_WINDOW before the owner',
  clockSetBack: 'a write served as a guest, after the clock was set back',
};

const areAll = (answers, answer) => answers.size === 1 && answers.has(answer);

/** Resolves to `{fault, story}`. */
export async function play(history, service, clients) {
  const { auth } = service;
  service.routes = history.routes;
  const world = createWorld(service, observe);
  const browser = createBrowser(world, history, clients, (tab, trap) => perform(trap.fate, tab, trap));
  const { tabs, localStorage, jar, network } = browser;

  /** Who the tabs should show. `undefined` while that is open. */
  let expected;
  let fault;
  let thief;
  const facts = { highestUsed: 0, loggedOutAt: Infinity, loggedInAt: Infinity };
  /** The limit that would explain a fault of each kind. */
  const excuses = {};
  /** What has become of each call of the app, by the header that names it. */
  const calls = new Map();
  function newCall(method) {
    const [id, call] = [String(calls.size), { proofs: new Set(), done: 0 }];
    calls.set(id, call);
    return [{ method, headers: { 'x-call': id } }, call];
  }

  function report(kind, excuse) {
    fault ??= excuses[kind] ?? excuse ?? kind;
    world.tell(`FAULT: ${kind}`);
  }
  const isBound = history.binding === 'from the start';
  const isOwed = () => expected && !(thief && (thief.hasKey || !isBound)) && !history.hasOldTabs;

  function observe({ tab, method, path, headers, body, fate, proxyStatus }, reply) {
    const call = headers.dpop && calls.get(headers['x-call']);
    if (call) {
      call.proofs.add(headers.dpop);
      call.wasSentTwice ||= fate === 'send it twice';
      // No client can know of a write whose answer a proxy has turned into a refusal.
      const seemsRefused = fate === 'replace the reply' && proxyStatus === 401;
      const isDone = method === 'POST' && reply.body === OWNER && !seemsRefused;
      if (isDone && ++call.done > 1 && call.wasSentTwice) report('a write done twice');
    }
    if (path === '/auth/refresh' && tab && reply.status === 200) {
      facts.highestUsed = Math.max(facts.highestUsed, generationIn(body + headers.cookie));
      if (tab.isKilled) checkRollback();
    }
    if (method === 'POST' && reply.body === GUEST && expected === OWNER && isOwed())
      report('served as a guest', fate === 'delay the request' ? LIMITS.writeHeldUp : excuses.write);
  }

  /** A browser that is back at a token whose successor it has used is the very image of a robbed one. */
  function checkRollback() {
    if (facts.highestUsed > facts.restored && history.storage === 'local' && !isBound)
      excuses['signed out'] = excuses['served as a guest'] = LIMITS.twoRefreshesLost;
  }
  const generationStored = () => generationIn([...localStorage.entries, ...jar.entries].join());

  /** Resolves to who the handler took the caller for. */
  async function visit(tab, method = 'GET') {
    const response = await tab.auth.fetch('/orders', newCall(method)[0]).catch(() => undefined);
    if (response?.status === 401) return GUEST;
    return response?.ok ? response.text() : undefined;
  }
  const asUser = (tab, work) => tab.task('user', 0, work);
  const read = (tab) =>
    asUser(tab, async () => {
      const wasOwed = expected === OWNER;
      const [init, call] = newCall('GET');
      const response = await tab.auth.fetch('/orders', init).catch(() => undefined);
      if ((await response?.text()) === GUEST && wasOwed && expected === OWNER && isOwed())
        report(
          'served as a guest',
          call.wasSentTwice && call.proofs.size > 2 ? LIMITS.threeBadProofs : undefined,
        );
    });

  function open(isOld) {
    const tab = browser.open({ isOld: history.hasOldTabs && isOld });
    tab.auth.onChange((user) => user || (expected === OWNER && isOwed() && report('signed out')));
    return tab;
  }

  const acts = {
    read,
    write: (tab) => asUser(tab, () => visit(tab, 'POST')),
    burst: () => tabs.forEach((tab) => (read(tab), acts.write(tab))),
    token: (tab) => asUser(tab, () => tab.auth.accessToken().catch(() => {})),
    open: (_, { variant }) => tabs.length < MOST_TABS && read(open(variant)),
    close: browser.close,
    reload: (tab, step) => (browser.close(tab), acts.open(tab, step)),
    freeze: (tab, { length, variant }) => tab.freeze(length, variant),
    trap: (_, step) => network.traps.push({ ...step }),
    'fail the key store': (_, { length, variant }) => browser.keyStore.fail(length, variant),
    fill: (_, { length, variant }) => localStorage.fill(length, variant),

    offline(_, { length }) {
      network.goOffline(length);
      world.after(length, () => tabs.forEach((tab) => asUser(tab, () => tab.emit('online'))));
    },

    clock(_, { length, variant: isForward }) {
      browser.clockError += isForward ? length : -length;
      if (!isForward) excuses.write ??= LIMITS.clockSetBack;
    },

    kill() {
      browser.kill();
      facts.restored = generationStored();
      checkRollback();
      const isUnsaved = localStorage.entries.get('retoken')?.includes(`"session_id":"${first.session_id}"`);
      if (facts.loggedOutAt <= world.now && isUnsaved) {
        if (!hasCaches(history)) excuses['a lost logout'] = LIMITS.logoutUnsaved;
        else if (world.now - facts.loggedOutAt <= DISK_DELAY) excuses['a lost logout'] = LIMITS.logoutCutOff;
        expected = undefined;
      }
      if (facts.loggedInAt > world.now - COOKIES_SAVED_AFTER && expected === NEXT_USER) expected = undefined;
    },

    revoke() {
      expected = null;
      world.waitFor(auth.revoke({ session: first.session_id }));
    },

    logout: (tab, { variant: isLeaving }) =>
      asUser(tab, () => {
        [expected, facts.loggedOutAt] = [null, world.now];
        tab.auth.logout();
        if (isLeaving) world.after(0, () => browser.close(tab));
      }),

    login: (tab) =>
      asUser(tab, async () => {
        // Full storage that holds no entry takes no write at all.
        if (tab.auth.status !== 'signed-out' || localStorage.isFull()) return;
        expected = undefined;
        const user = await tab.auth.login({ username: NEXT_USER, password: 'any' }).catch(() => undefined);
        if (user && !localStorage.isFull()) [expected, facts.loggedInAt] = [NEXT_USER, world.now];
        facts.highestUsed = 0;
      }),

    steal: () => (thief = createThief(world, browser, history)),
    'use the loot': (_, { variant }) => thief && world.waitFor(thief.refresh(variant)),
  };

  function perform(act, tab, step) {
    const { fate, path, length, variant } = step;
    const what = act === 'trap' ? `a trap waits at ${path}: ${fate}` : `${act}, tab ${tab.id}`;
    world.tell(`${what} (${length / SECOND} s${variant ? ', variant' : ''})`);
    acts[act](tab, step);
  }

  /** Resolves to who each tab is taken for and shows, after a write and a read. */
  async function askEveryTab() {
    const answers = new Set();
    for (const tab of tabs) {
      for (const method of ['POST', 'GET']) {
        let answer;
        asUser(tab, async () => (answer = await visit(tab, method)));
        await world.runFor(MINUTE);
        answers.add(answer);
      }
      answers.add(tab.auth.user?.sub ?? GUEST);
    }
    return answers;
  }

  async function revokeAll() {
    for (const subject of [OWNER, NEXT_USER]) await auth.revoke({ subject });
  }

  const thiefKeepsUp = () => thief.hasKey || history.steps.at(-1).variant;

  /** Whether the thief still gets a pair after the owner's next refreshes. It keeps up if it can, `lead` before the owner. */
  async function thiefOutlastsOwner(lead) {
    // A copy that has the key is forgiven once, like a browser that was killed.
    const rounds = thief.hasKey ? 3 : 2;
    for (let round = 1; round <= rounds; round++) {
      await askEveryTab();
      await world.runFor(PAST_GRACE);
      if (round < rounds && thiefKeepsUp()) await thief.refresh(true);
      await world.runFor(lead);
    }
    return thief.refresh(true);
  }

  async function judge() {
    // Release 1.0 never learns from an optional route that its token is spent.
    for (const tab of tabs.filter(({ isOld }) => isOld))
      if (history.routes === 'optional') browser.close(tab);
    open(false);
    if (thief) {
      if (await thiefOutlastsOwner(0)) {
        await world.runFor(MINUTE);
        const owesItToWindow = thiefKeepsUp() && !(await thiefOutlastsOwner(MINUTE));
        report('a thief who stays', owesItToWindow ? LIMITS.thiefInStep : undefined);
      }
      if ((await askEveryTab()).has(GUEST) && !hasEnded && !history.hasOldTabs)
        report('the owner alone is out');
      if (isOwed() && (hasEnded || thief.hasGained)) report('harm from a copy that has no key');
      return;
    }

    let answers = await askEveryTab();
    if (facts.loggedOutAt <= world.now && !hasEnded) report('a lost logout');
    if (isOwed() && !areAll(answers, expected)) report('signed out');
    if (expected !== null) {
      // Now that every tab has a fresh token, only the service's answers can tell it.
      expected = null;
      await revokeAll();
      answers = await askEveryTab();
    }
    if (!areAll(answers, GUEST)) report('a missed revocation');
  }

  const firstTab = open(true);
  let jkt;
  if (isBound) void firstTab.key.jkt().then((found) => (jkt = found));
  await world.runFor(SECOND);
  world.catchUp();
  const first = await auth.issue({ subject: OWNER, jkt });
  let hasEnded = false;
  const stopListening = auth.on(
    'session_ended',
    (event) => (hasEnded ||= event.session_id === first.session_id),
  );
  firstTab.auth.setPair(first);
  await world.runFor(MINUTE);
  expected = OWNER;

  for (const step of history.steps) {
    await world.runFor(step.wait);
    perform(step.act, tabs[step.tab % tabs.length] ?? open(step.variant), step);
  }
  await world.runFor(MINUTE);
  network.traps.length = 0;
  await world.runFor(DAY + PAST_GRACE);
  world.tell('every hazard is over');
  await judge();

  stopListening();
  // Tokens count in whole seconds, so each history starts on one.
  world.catchUp(Math.ceil(world.now / SECOND) * SECOND);
  await revokeAll();
  return { fault, story: world.story };
}
