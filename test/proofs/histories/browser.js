// A browser whose tabs run the real client.
import { createCaches, createKeyStore, CRYPTO, hasCaches } from './keys.js';
import { createLocks } from './locks.js';
import { createNetwork } from './network.js';
import { ORIGIN } from './service.js';
import { createCookieJar, createLocalStorage } from './storage.js';

/** A tab's event loop. */
function createTab(world, id) {
  const listeners = [];
  let waiting;

  const tab = {
    id,
    addEventListener: (type, listener) => listeners.push({ type, listener }),
    emit(type, event) {
      for (const each of listeners) if (each.type === type) each.listener(event);
    },
    onClose: (listener) => tab.addEventListener('close', listener),

    /** Returns the function that cancels it. */
    task(source, delay, work) {
      const task = { source, run: () => tab.isClosed || task.isCancelled || work() };
      const cancel = world.after(delay, () => (waiting ? waiting.push(task) : task.run()));
      return () => ((task.isCancelled = true), cancel());
    },

    /** Browsers keep the order of tasks only within one source, so after a freeze a reply may overtake the rest. */
    freeze(length, isReplyFirst) {
      if (waiting) return;
      waiting = [];
      world.after(length, () => {
        const rank = ({ source }) => (isReplyFirst && source === 'network' ? 0 : 1);
        for (const { source, run } of waiting.sort((a, b) => rank(a) - rank(b))) tab.task(source, 0, run);
        waiting = undefined;
      });
    },
  };
  return tab;
}

/** `clients.current` and `clients.old` take a page's globals, and give the client's exports. */
export function createBrowser(world, setup, clients, befall) {
  const localStorage = createLocalStorage(world, setup.storageLag);
  const jar = createCookieJar(world);
  const network = createNetwork(world, setup, jar, befall);
  const locksFor = createLocks();
  const keyStore = createKeyStore(world);
  const cachesFor = createCaches(world);
  const tabs = [];
  let opened = 0;

  function globalsOf(tab) {
    const { addEventListener } = tab;
    const loadedAt = world.now;
    function postMessage(data) {
      for (const other of tabs)
        if (other !== tab) other.task('message', setup.storageLag, () => other.emit('message', { data }));
    }
    function timeout(delay) {
      const controller = new AbortController();
      tab.task('timer', delay, () => controller.abort());
      return controller.signal;
    }
    return {
      document: {},
      location: { href: `${ORIGIN}/` },
      addEventListener,
      setTimeout: (run, delay) => tab.task('timer', delay, run),
      clearTimeout: (cancel) => cancel?.(),
      Date: { now: () => Date.UTC(2030, 0) + world.now + browser.clockError },
      performance: { now: () => world.now - loadedAt },
      navigator: { locks: setup.hasLocks ? locksFor(tab) : undefined },
      caches: hasCaches(setup) ? cachesFor(tab) : undefined,
      localStorage: localStorage.viewFor(tab),
      indexedDB: keyStore.viewFor(tab),
      crypto: CRYPTO,
      console: { warn() {} },
      fetch: (request, init) => network.fetchFrom(tab, request, init),
      BroadcastChannel: function () {
        return { addEventListener, postMessage };
      },
      // Only release 1.0 may count on these.
      AbortSignal: tab.isOld ? { timeout, any: (signals) => AbortSignal.any(signals) } : {},
    };
  }

  const browser = {
    tabs,
    localStorage,
    jar,
    keyStore,
    network,
    clockError: 0,

    open({ isOld = false } = {}) {
      const tab = Object.assign(createTab(world, `${++opened}${isOld ? ' (1.0)' : ''}`), { isOld });
      const { createClient, browserKey } = clients[isOld ? 'old' : 'current'](globalsOf(tab));
      tab.key = setup.binding && browserKey();
      tab.auth = createClient({ storage: setup.storage, ...(tab.key && { dpop: tab.key }) });
      tabs.push(tab);
      return tab;
    },
    close(tab) {
      if (tab.isClosed) return;
      tab.isClosed = true;
      tabs.splice(tabs.indexOf(tab), 1);
      tab.emit('close');
    },
    kill() {
      for (const tab of [...tabs]) browser.close(Object.assign(tab, { isKilled: true }));
      localStorage.loseUnsaved();
      jar.loseUnsaved();
    },
  };
  return browser;
}
