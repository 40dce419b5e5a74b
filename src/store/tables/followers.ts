import { inBatches } from '../../base/batches.js';
import type { Milliseconds } from '../../base/time.js';
import { notPrimary } from '../failure.js';
import { type Db, isPostgres, runFixed } from '../store.js';
import { FENCES_SQL } from './fences.js';
import { numberSql, timeSql } from './meta.js';
import { FOR_EVER, HEAD_SQL, type LoggedRevocation } from './revocations.js';

/* The processes that check tokens, and how far along the revocation log each has come. */

/** A place in the log. Numbers compare only within one history: after a failover they may be used again. */
export interface Place {
  history: string;
  position: number;
}

/** Who a follower is, for the operator. */
export interface Identity {
  id: string;
  name: string;
  startedAt: Milliseconds;
  /** The features that its release can handle, and those that its settings ask for. */
  handles?: readonly string[];
  asksFor?: readonly string[];
}

interface Progress {
  history: string;
  head: number;
  /** The position in the follower's row, if it has one. */
  recorded: number | null;
  /** When the entries at the head, at `after` and at `upTo` were logged. It is 0 where there is none. */
  headMark: number;
  markAfter: number;
  lastMark: number;
  /** By the database's clock. */
  time: Milliseconds;
  /** No entry that has been swept or left out is needed for longer. */
  forgotten: Milliseconds;
  /** The features that are on. */
  features: string[];
}

/** Starts the id of a verifier's row, so that no verifier can speak for a process. */
export const VERIFIER = 'verifier:';

const VERIFIERS_SQL = `select string_agg(id || ' ' || applied, ',') from retoken_followers where id like '${VERIFIER}%'`;
const LAST_LAPSE_SQL = `coalesce((select max(keep_until) from retoken_revocations where keep_until < ${String(FOR_EVER)}), 0)`;
const listIn = (text: string | null): string[] => (text ? text.split(',') : []);
const markSql = (seq: string): string =>
  `coalesce((select created_at from retoken_revocations where seq = ${seq}), 0)`;

/** Another server, or the same one started again, may have less of the log than there was. */
function historySql(db: Db): string {
  return isPostgres(db) ? 'extract(epoch from pg_postmaster_start_time())::text' : "''";
}

interface Server {
  history: string;
  isStandby: boolean | null;
}

/** A pooler that splits reads may send one statement to a standby, whatever the statement before it found. So these ask for themselves. */
function serverSql(db: Db): string {
  return `${historySql(db)} as history, ${isPostgres(db) ? 'pg_is_in_recovery()' : 'null'} as "isStandby"`;
}

function fromPrimary<Row extends Server>(row: Row): Row {
  if (row.isStandby) throw notPrimary();
  return row;
}

/** The first entries from `from`, which is left out, to `upTo` that had not lapsed by `lapsedBy`. */
interface Extract {
  /** The reader's position. */
  after: number;
  from: number;
  upTo: number;
  lapsedBy: Milliseconds;
  limit: number;
}

/** The head of the log, the rows of followers, and the entries after `after` that a cache still needs, at one instant. */
export async function readProgress(
  db: Db,
  { id, withVerifiers }: { id?: string; withVerifiers?: boolean },
  page: Extract,
): Promise<Progress & { entries: LoggedRevocation[]; verifiers?: Map<string, number> }> {
  type Row = Progress & Server & { verifiers: string | null; fences: string | null; lastLapse: Milliseconds };
  // One row of progress beside the rows of entries, which would be twice as long if each repeated it. `+ 0` keeps the
  // planner to the primary key.
  const rows = await runFixed<(Row & { seq: null }) | LoggedRevocation>(
    db,
    `select * from (
       select ${serverSql(db)}, ${HEAD_SQL} as head, ${timeSql(db)} as time,
         ${numberSql('forgotten')} as forgotten, ${LAST_LAPSE_SQL} as "lastLapse",
         ${id ? '(select applied from retoken_followers where id = ?)' : 'null'} as recorded,
         ${withVerifiers ? `(${VERIFIERS_SQL})` : 'null'} as verifiers, ${FENCES_SQL} as fences,
         ${markSql(HEAD_SQL)} as "headMark", ${markSql('?')} as "markAfter", ${markSql('?')} as "lastMark"
     ) as progress full join (
       select * from retoken_revocations where seq > ? and seq <= ? and cache_until + 0 > ? order by seq limit ${String(page.limit)}
     ) as entries on false order by seq nulls first`,
    [...(id ? [id] : []), page.after, page.upTo, page.from, page.upTo, page.lapsedBy],
  );
  const found = fromPrimary(rows[0] as Row);
  const positions = listIn(found.verifiers).map((row) => row.split(' '));
  return {
    history: found.history,
    head: found.head,
    recorded: found.recorded,
    headMark: found.headMark,
    markAfter: found.markAfter,
    lastMark: found.lastMark,
    time: found.time,
    forgotten: Math.max(found.forgotten, Math.min(page.lapsedBy, found.lastLapse)),
    features: listIn(found.fences),
    entries: rows.filter((row) => row.seq !== null),
    verifiers: withVerifiers
      ? new Map(positions.map(([row = '', position]) => [row, Number(position)]))
      : undefined,
  };
}

/** The head of the log, and the followers other than `id` that have not reached it. */
export async function readLagging(
  db: Db,
  id: string,
): Promise<{ head: Place; lagging: { id: string; position: number }[] }> {
  const rows = await runFixed<Place & Server & { id: string | null; applied: number }>(
    db,
    `select * from (select ${serverSql(db)}, ${HEAD_SQL} as position) as head
     left join retoken_followers on applied < head.position and id <> ?`,
    [id],
  );
  const { history, position } = fromPrimary(rows[0] as Place & Server);
  return {
    head: { history, position },
    lagging: rows.flatMap((row) => (row.id === null ? [] : { id: row.id, position: row.applied })),
  };
}

/** Signs the followers on, if need be. A write that arrives late never moves a row back. */
export async function recordPositions(
  db: Db,
  followers: readonly (Identity & Place)[],
  now: Milliseconds,
): Promise<void> {
  // Always in the same order, so that two of these cannot wait for each other.
  for (const batch of inBatches(followers.toSorted((one, other) => (one.id < other.id ? -1 : 1)))) {
    await runFixed(
      db,
      `insert into retoken_followers (id, name, started_at, applied, handles, asks_for, confirmed_at)
       select column1, column2, column3, column4, column6, column7, cast(? as bigint)
       from (values ${batch.map(() => '(?, ?, cast(? as bigint), cast(? as bigint), ?, ?, ?)').join()}) as confirmed
       where column5 = ${historySql(db)}
       on conflict (id) do update
         set applied = excluded.applied, confirmed_at = excluded.confirmed_at, handles = excluded.handles
       where retoken_followers.applied < excluded.applied or retoken_followers.applied > ${HEAD_SQL}`,
      [
        now,
        ...batch.flatMap(({ id, name, startedAt, position, history, handles = [], asksFor = [] }) => [
          id,
          name,
          startedAt,
          position,
          history,
          handles.join(),
          asksFor.join(),
        ]),
      ],
    );
  }
}

export async function deleteFollower(db: Db, id: string): Promise<void> {
  await runFixed(db, 'delete from retoken_followers where id = ?', [id]);
}

/** Gives the names of those that it has removed. */
export async function strikeOffBehind(db: Db, { history, position }: Place): Promise<string[]> {
  const rows = await runFixed<{ name: string }>(
    db,
    `delete from retoken_followers where applied < ? and ${historySql(db)} = ? returning coalesce(name, id) as name`,
    [position, history],
  );
  return rows.map(({ name }) => name);
}

export interface FollowerRow {
  id: string;
  name: string | null;
  started_at: Milliseconds | null;
  confirmed_at: Milliseconds | null;
  behind: number;
  /** When the last entry that it has was logged, and the first that it lacks. */
  has_from: Milliseconds | null;
  lacks_from: Milliseconds | null;
  handles: string[];
  asksFor: string[];
}

export async function listFollowers(db: Db): Promise<FollowerRow[]> {
  type Lists = 'handles' | 'asksFor';
  const rows = await runFixed<Omit<FollowerRow, Lists> & Record<Lists, string | null>>(
    db,
    `select id, name, started_at, confirmed_at, handles, asks_for as "asksFor", ${HEAD_SQL} - applied as behind,
       (select created_at from retoken_revocations where seq = applied) as has_from,
       (select created_at from retoken_revocations where seq > applied order by seq limit 1) as lacks_from
     from retoken_followers order by name, id`,
    [],
  );
  return rows.map((row) => ({ ...row, handles: listIn(row.handles), asksFor: listIn(row.asksFor) }));
}
