import { inBatches } from '../../base/batches.js';
import type { Milliseconds } from '../../base/time.js';
import { type Db, runFixed } from '../store.js';
import { raiseMeta } from './meta.js';

/**
 * One entry of the revocation log.
 *
 * | kind       | target     | threshold | meaning                                           |
 * | ---------- | ---------- | --------- | ------------------------------------------------- |
 * | `session`  | session id |           | all its tokens are refused                        |
 * | `token`    | `jti`      | a time    | the token is refused from that time on            |
 * | `outdated` | session id | a serial  | its tokens up to that one carry old roles or claims |
 * | `everyone` |            | an epoch  | tokens of earlier epochs are refused              |
 * | `user`     | a user     | a login   | that user's pending logins fail, but for that one |
 * | `keys`     |            |           | the signing keys have changed                     |
 * | `optional:roll call` |  |           | nothing: whoever does not confirm it has gone     |
 *
 * A later release may add kinds. One that older processes can safely skip starts with `optional:`.
 */
export interface Revocation {
  kind: 'session' | 'token' | 'outdated' | 'everyone' | 'user' | 'keys' | 'optional:roll call';
  target: string;
  threshold: number;
  created_at: Milliseconds;
  /** Until then a covered token could be accepted without asking the database. */
  cache_until: Milliseconds;
  /** Until then a renewal may need to find the entry. */
  keep_until: Milliseconds;
}

export type LoggedRevocation = Revocation & { seq: number };

/** The `keep_until` of an entry that never lapses. */
export const FOR_EVER = Number.MAX_SAFE_INTEGER;

const table = (db: Db) => db<LoggedRevocation>('retoken_revocations');

/** The latest sequence number, as part of another statement. Entries commit in the order of their numbers. */
export const HEAD_SQL = '(select coalesce(max(seq), 0) from retoken_revocations)';

export async function appendRevocations(db: Db, entries: readonly Revocation[]): Promise<void> {
  for (const batch of inBatches(entries)) await table(db).insert(batch);
}

/** The time from which a single token is revoked, if any is set. */
export async function tokenRevokedFrom(db: Db, jti: string): Promise<Milliseconds | undefined> {
  const sql = "select min(threshold) as since from retoken_revocations where target = ? and kind = 'token'";
  const [row] = await runFixed<{ since: Milliseconds | null }>(db, sql, [jti]);
  return row?.since ?? undefined;
}

/** The entries that name one of these sessions or tokens. */
export async function entriesAbout(db: Db, targets: readonly string[]): Promise<LoggedRevocation[]> {
  return table(db).whereIn('target', targets);
}

export async function readHead(db: Db): Promise<number> {
  const [row] = await runFixed<{ head: number }>(db, `select ${HEAD_SQL} as head`, []);
  return row?.head ?? 0;
}

/** So that no statement runs into its time limit, however many entries are needed. */
const SLICE = 50_000;

/** Where each stretch of `length` numbers begins that has an entry which had not lapsed by then, in order. */
export async function stretchesNeeded(db: Db, length: number, lapsedBy: Milliseconds): Promise<number[]> {
  // Bounds that the planner cannot see make it take the index, whatever it believes of the table.
  const sql = `select seq - seq % ${String(length)} as start, max(cache_until) as until from retoken_revocations
    where cache_until > (select cast(? as bigint)) and cache_until <= coalesce(
      (select cache_until from retoken_revocations where cache_until > ? order by cache_until limit 1 offset ${String(SLICE)}),
      (select max(cache_until) from retoken_revocations))
    group by 1`;
  const starts = new Set<number>();
  for (let after = lapsedBy; ;) {
    const rows = await runFixed<{ start: number; until: Milliseconds }>(db, sql, [after, after]);
    if (rows.length === 0) return [...starts].sort((one, other) => one - other);
    for (const { start, until } of rows) {
      starts.add(start);
      after = Math.max(after, until);
    }
  }
}

/** Whether an entry after `seq` revokes everyone, or one of `users` without sparing `login`. */
export async function isUserRevokedAfter(
  db: Db,
  users: readonly string[],
  seq: number,
  login: number,
): Promise<boolean> {
  const found = await table(db)
    .where('seq', '>', seq)
    .whereRaw(
      `(kind = 'everyone' or (kind = 'user' and threshold <> ? and target in (${users.map(() => '?').join()})))`,
      [login, ...users],
    )
    .first('seq');
  return found !== undefined;
}

/** The newest entry stays, so that the head of the log never moves back. */
export async function sweepRevocations(db: Db, lapsedBy: Milliseconds, limit: number): Promise<number> {
  const swept = await table(db)
    .select('seq', 'cache_until')
    .where('keep_until', '<=', lapsedBy)
    .whereRaw(`seq + 0 < ${HEAD_SQL}`)
    .limit(limit);
  if (swept.length === 0) return 0;
  await raiseMeta(db, 'forgotten', Math.max(...swept.map(({ cache_until: until }) => until)));
  await table(db)
    .whereIn(
      'seq',
      swept.map(({ seq }) => seq),
    )
    .delete();
  return swept.length;
}
