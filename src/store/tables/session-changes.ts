import { inBatches } from '../../base/batches.js';
import { usernameKey } from '../../base/text.js';
import type { Milliseconds } from '../../base/time.js';
import type { Db } from '../store.js';
import { fromRow, type GivenProfile, type Profile, profileText, type Session, toRow } from './session-row.js';
import { current, live } from './sessions.js';

/* Changes to what a session says about its user, and what a watcher needs to know of them. */

/** What a change replaces. */
export interface Revision {
  claims?: Record<string, unknown>;
  profile?: Profile | null;
  givenProfile?: GivenProfile;
  authenticatedAt?: Milliseconds;
}

/** The columns that outdate each token that a session has issued so far. */
const outdating = (db: Db) => ({ outdated_serial: db.raw('serial'), serial: db.raw('serial + 1') });

/** Marks every token that these locked sessions have issued as outdated. */
export async function reviseSessions(db: Db, ids: readonly string[], revision: Revision): Promise<void> {
  const { claims, profile, givenProfile, authenticatedAt } = revision;
  for (const batch of inBatches(ids)) {
    await current(db)
      .whereIn('id', batch)
      .update({
        ...(claims && { claims: JSON.stringify(claims) }),
        ...(profile && { profile: profileText(profile) }),
        ...(authenticatedAt !== undefined && { authenticated_at: authenticatedAt }),
        ...outdating(db),
        given_profile: givenProfile ? JSON.stringify(givenProfile) : null,
      });
  }
}

/** Lets a locked session take the cookie of its next generation, whose user proved who they are at this time. */
export async function allowNextCookie(db: Db, id: string, authenticatedAt: Milliseconds): Promise<void> {
  await current(db).where({ id }).update({ next_authenticated_at: authenticatedAt });
}

/** That cookie takes the place of the present one, whose tokens become outdated. */
export async function moveToNextCookie(db: Db, id: string): Promise<void> {
  await current(db)
    .where({ id })
    .update({
      generation: db.raw('generation + 1'),
      authenticated_at: db.raw('next_authenticated_at'),
      next_authenticated_at: null,
      ...outdating(db),
    });
}

export async function saveDeviceKey(db: Db, id: string, key: string): Promise<void> {
  await current(db).where({ id }).update({ device_key: key });
}

/** The tokens that are held for the cookie alone become outdated. */
export async function markDeviceBound(db: Db, id: string, now: Milliseconds): Promise<void> {
  await current(db)
    .where({ id })
    .update({ device_bound_at: now, ...outdating(db) });
}

/** What `saveSession` leaves out, since few refreshes change it. */
export async function saveBinding(db: Db, session: Session): Promise<void> {
  const { id, bound_key, bound_from, abandoned } = toRow(session);
  await current(db).where({ id }).update({ bound_key, bound_from, abandoned });
}

/** It may read the whole table. */
export async function hasBoundSession(db: Db): Promise<boolean> {
  return (await current(db).whereNotNull('bound_key').first('id')) !== undefined;
}

/** Whether some session in which someone acts as its user lasts past this time. */
export async function hasActingSession(db: Db, after: Milliseconds): Promise<boolean> {
  return (await live(db, after).whereNotNull('actor_session').first('id')) !== undefined;
}

export async function renameSessions(db: Db, subject: string, username: string): Promise<void> {
  await current(db)
    .where({ subject })
    .whereNotNull('profile')
    .update({ username, username_key: usernameKey(username) });
}

/** Locks the sessions of a user who is kept elsewhere, in the order of `lockSessionsOf`. */
export async function lockSessionsKeptElsewhere(db: Db, subject: string): Promise<Session[]> {
  return (await current(db).where({ subject }).whereNotNull('profile').orderBy('id').forUpdate()).map(
    fromRow,
  );
}

/** The claims of those of a user's sessions that have any, by id. */
export async function claimsOfSessions(db: Db, subject: string): Promise<Map<string, Session['claims']>> {
  const rows = await current(db).where({ subject }).whereNot({ claims: '{}' }).select('id', 'claims');
  return new Map(rows.map(({ id, claims }) => [id, JSON.parse(claims) as Session['claims']]));
}

/** What a user's live sessions add to their tokens, each combination once. */
export async function additionsOfSessions(
  db: Db,
  subject: string,
  now: Milliseconds,
): Promise<Pick<Session, 'claims' | 'audience'>[]> {
  const rows = await current(db)
    .where({ subject })
    .whereNull('profile')
    .where('ends_at', '>', now)
    .distinct('claims', 'audience');
  return rows.map(({ claims, audience }) => ({ audience, claims: JSON.parse(claims) as Session['claims'] }));
}

export interface SessionState {
  id: string;
  endsAt: Milliseconds;
  outdatedSerial: number;
}

/** For those of `ids` that nobody has ended. */
export async function statesOfSessions(db: Db, ids: readonly string[]): Promise<SessionState[]> {
  return current(db)
    .whereIn('id', ids)
    .select<SessionState[]>(
      'id',
      'ends_at as endsAt',
      db.raw('coalesce(outdated_serial, 0) as ??', ['outdatedSerial']),
    );
}
