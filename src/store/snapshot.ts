import type { Milliseconds } from '../base/time.js';
import type { Db, Store } from './store.js';
import { type Account, findAccount } from './tables/accounts.js';
import { tokenRevokedFrom } from './tables/revocations.js';
import type { Session } from './tables/session-row.js';
import { findSession, lockSession } from './tables/sessions.js';

/** A session, and perhaps one of its access tokens. */
export interface Wanted {
  id: string;
  jti?: string;
}

/** All that the store has to say about a session and a token, for a renewal or a refresh. */
export interface Snapshot {
  session: Session;
  /** Absent for a user who is kept elsewhere. */
  account?: Pick<Account, 'username' | 'roles' | 'claims' | 'locked'>;
  /** The time from which the token alone is revoked. */
  revokedFrom?: Milliseconds;
}

/** Reads that take no lock. There is no snapshot of a session that somebody has ended. */
export interface Snapshots {
  read(wanted: Wanted): Promise<Snapshot | undefined>;
  /**
   * Commits `after`, unless anything has changed since `read` gave `before`, someone holds a lock, or
   * `timeLeft` runs out. A store has this only if it is cheaper than a transaction.
   */
  saveIfUnchanged?(before: Snapshot, after: Session, timeLeft: Milliseconds): Promise<boolean>;
}

export async function readSnapshot(db: Db, { id, jti }: Wanted, lock = false): Promise<Snapshot | undefined> {
  const session = await (lock ? lockSession : findSession)(db, id);
  return (
    session && {
      session,
      revokedFrom: jti === undefined ? undefined : await tokenRevokedFrom(db, jti),
      account: session.profile ? undefined : await findAccount(db, session.subject),
    }
  );
}

export function snapshotsOneByOne(store: Store): Snapshots {
  return { read: (wanted) => store.read((db) => readSnapshot(db, wanted)) };
}
