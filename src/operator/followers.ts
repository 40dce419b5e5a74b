import { type Milliseconds, toIso } from '../base/time.js';
import type { StoreParts } from '../sessions/core.js';
import { type FollowerRow, listFollowers, VERIFIER } from '../store/tables/followers.js';

export type FollowerView = ReturnType<typeof viewOf>;

/** The processes and verifiers that a revocation waits for, the slowest first. */
export async function followersOf({ store, clock }: StoreParts): Promise<FollowerView[]> {
  const rows = await store.read(listFollowers);
  return rows
    .map((row) => viewOf(row, clock()))
    .sort((one, other) => (other.lag_ms ?? 0) - (one.lag_ms ?? 0));
}

function viewOf(row: FollowerRow, now: Milliseconds) {
  const lag = lagOf(row, now);
  return {
    id: row.id.replace(VERIFIER, ''),
    kind: row.id.startsWith(VERIFIER) ? 'verifier' : 'process',
    name: row.name,
    started_at: row.started_at === null ? null : toIso(row.started_at),
    behind: Math.max(0, row.behind),
    lag_ms: lag === undefined ? null : Math.max(0, lag),
  };
}

/** How long the first entry that it lacks has waited for it, or else how long it took to confirm the latest. */
function lagOf(row: FollowerRow, now: Milliseconds): Milliseconds | undefined {
  const { lacks_from, has_from, started_at, confirmed_at } = row;
  if (lacks_from !== null) return now - lacks_from;
  if (has_from === null || started_at === null || confirmed_at === null) return undefined;
  return has_from >= started_at ? confirmed_at - has_from : undefined;
}
