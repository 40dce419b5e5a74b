// Simulated time, and a log with its table of followers, for real followers to run against.
import { createTimeline, randomFrom } from '../../support/simulation.js';

const promisesSettled = () => new Promise((resolve) => process.nextTick(resolve));

export function createWorld(seed) {
  const world = Object.assign(createTimeline(promisesSettled), {
    random: randomFrom(seed),
    processes: [],
    /** What happened, for the report of a failure. */
    story: [],
    tell: (what) => world.story.push(`${world.now.toFixed(0)} ms: ${what}`),
    database: createDatabase(),
  });
  return world;
}

/** Small, so that most runs read several pages. */
const PAGE_SIZE = 4;

function createDatabase() {
  let history = 1;
  const log = [];
  const rows = new Map();
  /** Every entry there has been, by its mark, which is also its target. */
  const ever = [undefined];
  const markAt = (seq) => log[seq - 1]?.created_at ?? 0;
  const isNow = (place) => place.history === String(history);

  return {
    rows,
    append(kind) {
      const entry = { seq: log.length + 1, kind, target: String(ever.length), created_at: ever.length };
      for (const list of [log, ever]) list.push(entry);
      return entry;
    },
    entryFor: ({ target }) => ever[target],
    read(id, after) {
      const entries = log.slice(after, after + PAGE_SIZE);
      const reached = entries[PAGE_SIZE - 1]?.seq ?? log.length;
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
      };
    },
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
}
