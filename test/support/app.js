import Koa from 'koa';
import { parseDuration } from '../../dist/config/duration.js';
import { assemble } from '../../dist/retoken.js';
import { sweep } from '../../dist/sessions/end/sweep.js';
import { tempFolder } from './folders.js';
import { listen } from './http.js';
import { eventually } from './waiting.js';

export const SERVICE_KEY = 'the-service-key-of-the-tests-0123456789';
export const VERIFIER_KEY = 'the-verifier-key-of-the-tests-0123456789';

/** A clock that stands still, on a whole second, until it is moved. */
export function createClock(start = Math.floor(Date.now() / 1000) * 1000) {
  let now = start;
  return Object.assign(() => now, { advance: (duration) => void (now += parseDuration(duration)) });
}

/** The usual app: the routes, then a protected handler that answers with the user. */
function echoUser(app, auth) {
  app.use(auth.routes());
  app.use(auth.protect());
  app.use((ctx) => void (ctx.body = ctx.state.user));
}

/**
 * Runs a Koa app with Retoken in this process until the test ends, on a clock that the test moves.
 * `options` are those of `createRetoken`; without a store among them, it gets a new SQLite file.
 * `mount(app, auth)` replaces the usual middleware.
 */
export async function startApp(t, options = {}, { mount = echoUser, clock = createClock() } = {}) {
  const all = {
    registration: 'open',
    serviceKey: SERVICE_KEY,
    logLevel: 'silent',
    ...(options.dataDir || options.databaseUrl ? {} : { dataDir: tempFolder(t) }),
    ...options,
  };
  const { retoken: auth, parts } = await assemble(all, { mode: 'create', clock });
  t.teardown(() => auth.close());

  const app = Object.assign(new Koa(), { silent: true });
  mount(app, auth);

  /** A second instance on the same store and clock. */
  const another = (changes) => startApp(t, { ...all, ...changes }, { mount, clock });
  return {
    auth,
    app,
    parts,
    clock,
    options: all,
    api: await listen(t, app),
    another,
    restart: (changes) => auth.close().then(() => another(changes)),
    sweep: () => sweep(parts),
    rows: (table) => parts.store.read((db) => db(`retoken_${table}`)),
  };
}

/**
 * Restarts an app and waits out the sweep that each start runs in the background, so that calls to the store can be
 * counted. Old events are the last thing that it removes, so the app must have some that are past `eventTtl`.
 */
export async function restartSwept(t, { rows, restart }) {
  t.not((await rows('events')).length, 0);
  const restarted = await restart();
  await eventually('the sweep is over', async () => (await restarted.rows('events')).length === 0);
  return restarted;
}
