// Simulated time, and a log with its table of followers, for real followers to run against.
import { createTimeline, randomFrom } from '../../support/simulation.js';

const promisesSettled = () => new Promise((resolve) => process.nextTick(resolve));

const START = Date.UTC(2030, 0);
const MINUTE = 60_000;

export function createWorld(seed) {
  const world = Object.assign(createTimeline(promisesSettled), {
    random: randomFrom(seed),
    processes: [],
    /** What happened, for the report of a failure. */
    story: [],
    tell: (what) => world.story.push(`${world.now.toFixed(0)} ms: ${what}`),
    /** The right time of day. */
    date: () => START + world.now,
  });
  world.database = createDatabase(world);
  return world;
}

/** Small, so that most runs read several pages. */
const PAGE_SIZE = 4;

function createDatabase(world) {
  let history = 1;
  let forgotten = 0;
  const log = [];
  const rows = new Map();
  /** Every entry there has been, by its mark, which is also its target. */
  const ever = [undefined];
  const markAt = (seq) => (log[seq - 1]?.isSwept ? 0 : (log[seq - 1]?.created_at ?? 0));
  const isNow = (place) => place.history === String(history);

  const database = {
    rows,
    clockOffset: 0,
    clock: () => Math.floor(world.date() + database.clockOffset),
    /** It revokes a token that expires at `exp`, in seconds. */
    append(kind, exp = Math.floor((world.date() + 20 * MINUTE) / 1000)) {
      const [seq, target, created_at] = [log.length + 1, String(ever.length), ever.length];
      const entry = { seq, kind, target, created_at, exp, cache_until: exp * 1000 + 5 * MINUTE };
      for (const list of [log, ever]) list.push(entry);
      return entry;
    },
    entryFor: ({ target }) => ever[target],
    read(id, after, lapsedBy) {
      const kept = log.slice(after).filter(({ isSwept }) => !isSwept);
      const entries = kept.filter(({ cache_until }) => cache_until > lapsedBy).slice(0, PAGE_SIZE);
      const reached = entries[PAGE_SIZE - 1]?.seq ?? log.length;
      const skipped = kept.filter((entry) => entry.seq <= reached && !entries.includes(entry));
      for (const entry of skipped) entry.droppedAt ??= world.date();
      return {
        history: String(history),
        head: log.length,
        recorded: rows.get(id) ?? null,
        verifiers: id && new Map([...rows].filter(([row]) => row.startsWith('verifier'))),
        entries,
        after,
        markAfter: markAt(after),
        reached,
        mark: markAt(reached),
        time: database.clock(),
        forgotten: Math.max(forgotten, ...skipped.map(({ cache_until }) => cache_until)),
      };
    },
    sweep(lapsedBy) {
      for (const entry of log.slice(0, -1).filter(({ cache_until }) => cache_until <= lapsedBy)) {
        Object.assign(entry, { isSwept: true, droppedAt: entry.droppedAt ?? world.date() });
        forgotten = Math.max(forgotten, entry.cache_until);
      }
    },
    /** The entries that a read has left out, or a sweep deleted, before their time. */
    droppedEarly: () => ever.filter((entry) => entry?.droppedAt < entry?.cache_until - MINUTE),
    record(id, place) {
      if (isNow(place)) rows.set(id, Math.max(place.position, rows.get(id) ?? 0));
    },
    callRoll: (caller) => ({
      head: { history: String(history), position: log.length },
      lagging: [...rows].flatMap(([id, position]) =>
        id !== caller && position < log.length ? { id, position } : [],
      ),
    }),
    strikeOff(place) {
      for (const [id, position] of rows) if (isNow(place) && position < place.position) rows.delete(id);
    },
    /** Another server takes over, which never got the last `lost` entries. */
    failOver(lost) {
      history++;
      for (const entry of log.splice(Math.max(0, log.length - lost))) entry.isLost = true;
      for (const [id, position] of rows) rows.set(id, Math.min(position, log.length));
    },
  };
  return database;
}
