import { runFixed } from './hot-path.js';
import { HEAD_SQL, type LoggedRevocation } from './revocations.js';
import type { Milliseconds } from '../base/time.js';
import { type Db, isPostgres } from './store.js';

/* The processes that check tokens, and how far along the revocation log each has come. */

/** A place in the log. Numbers compare only within one history: after a failover they may be used again. */
export interface Place {
  history: string;
  position: number;
}

interface Progress {
  history: string;
  head: number;
  /** The position in the follower's row, if it has one. */
  recorded: number | null;
}

/** Another server, or the same one started again, may have less of the log than there was. */
function historySql(db: Db): string {
  return isPostgres(db) ? 'extract(epoch from pg_postmaster_start_time())::text' : "''";
}

/** The head of the log, a follower's row, and the entries after `after` that a cache still needs, at one instant. */
export async function readProgress(
  db: Db,
  id: string | undefined,
  page: { after: number; now: Milliseconds; limit: number },
): Promise<Progress & { entries: LoggedRevocation[] }> {
  const rows = await runFixed<Progress & (LoggedRevocation | { seq: null })>(
    db,
    `select * from (
       select ${historySql(db)} as history, ${HEAD_SQL} as head,
         ${id ? '(select applied from retoken_followers where id = ?)' : 'null'} as recorded
     ) as progress left join (
       select * from retoken_revocations where seq > ? and cache_until > ? order by seq limit ${String(page.limit)}
     ) as entries on true order by seq`,
    [...(id ? [id] : []), page.after, page.now],
  );
  const { history, head, recorded } = rows[0] as Progress;
  return { history, head, recorded, entries: rows.filter((row) => row.seq !== null) };
}

/** The head of the log, and the followers other than `id` that have not reached it. */
export async function readLagging(
  db: Db,
  id: string,
): Promise<{ head: Place; lagging: { id: string; position: number }[] }> {
  const rows = await runFixed<Place & { id: string | null; applied: number }>(
    db,
    `select * from (select ${historySql(db)} as history, ${HEAD_SQL} as position) as head
     left join retoken_followers on applied < head.position and id <> ?`,
    [id],
  );
  const { history, position } = rows[0] as Place;
  return {
    head: { history, position },
    lagging: rows.flatMap((row) => (row.id === null ? [] : { id: row.id, position: row.applied })),
  };
}

/** Signs the follower on, if need be. A write that arrives late never moves its row back. */
export async function recordPosition(db: Db, id: string, { history, position }: Place): Promise<void> {
  await runFixed(
    db,
    `insert into retoken_followers (id, applied) select ?, cast(? as bigint) where ${historySql(db)} = ?
     on conflict (id) do update set applied = excluded.applied
     where retoken_followers.applied < excluded.applied or retoken_followers.applied > ${HEAD_SQL}`,
    [id, position, history],
  );
}

export async function deleteFollower(db: Db, id: string): Promise<void> {
  await runFixed(db, 'delete from retoken_followers where id = ?', [id]);
}

export async function strikeOffBehind(db: Db, { history, position }: Place): Promise<void> {
  const sql = `delete from retoken_followers where applied < ? and ${historySql(db)} = ?`;
  await runFixed(db, sql, [position, history]);
}
