import { randomUUID } from 'node:crypto';
import { RetokenError } from '../../base/errors.js';
import type { Change, EventFacts, Origin } from '../../changes/commit.js';
import { readSnapshot } from '../../store/snapshot.js';
import type { Account } from '../../store/tables/accounts.js';
import { agreedProfile } from '../../store/tables/session-owners.js';
import type { Profile } from '../../store/tables/session-row.js';
import { type Confirmed, liveSessionIn } from '../confirm.js';
import type { Core } from '../core.js';
import { untilCurrent } from '../profile/load.js';
import { refuseUnlessInPerson } from '../refusals.js';
import { askBeforeStart, readBeforeAsking, unlessChanged } from './look-up.js';
import type { Issued } from './pair.js';
import { lockUser, loginTurn, type Start, startSession } from './start.js';

/* Sessions that start with no login of their user: API tokens and impersonations. */

export interface Behalf {
  subject: string;
  claims?: Record<string, unknown> | undefined;
  /** For a user who is kept elsewhere, if there is no `loadUser` to ask. */
  known?: Partial<Profile> | undefined;
}

/**
 * Starts a session for a user who exists, with the values that they have now. `plan` may refuse, or says what else the session has.
 * No revocation or change of the user can come between it and the start.
 */
export function startOnBehalf(
  core: Core,
  { subject, claims = {}, known }: Behalf,
  origin: Origin,
  plan: (change: Change) => Promise<Partial<Start> & { event: EventFacts }>,
): Promise<Issued> {
  const id = randomUUID();

  async function lookElsewhere(): Promise<Partial<Profile> | undefined> {
    if (core.hooks.loadUser) return askBeforeStart(core, { id, subject, claims });
    return known ?? core.store.read((db) => agreedProfile(db, subject, core.clock()));
  }

  return untilCurrent(async () => {
    const { since, isAccount } = await readBeforeAsking(core, subject);
    const profile = isAccount ? undefined : await lookElsewhere();

    async function start(change: Change, account: Account | undefined): Promise<Issued> {
      const { event, ...planned } = await plan(change);
      if (!account && !profile) throw unknownUser(core);
      const username = account?.username ?? profile?.name;
      return startSession(core, change, {
        id,
        subject,
        account,
        profile,
        claims,
        ...planned,
        event: { username, ...event },
      });
    }

    return core.commit(
      origin,
      async (change) => {
        const account = await lockUser(change.db, subject);
        return unlessChanged(change, since, subject, () => start(change, account));
      },
      loginTurn(subject, origin),
    );
  });
}

function unknownUser({ hooks }: Core): RetokenError {
  const message = hooks.loadUser
    ? 'subject is the id of no account, and of no user that loadUser knows.'
    : 'subject is the id of no account. With no loadUser, any other user must be logged in, with the same name, roles and claims in each session.';
  return new RetokenError('not_found', message, { field: 'subject' });
}

/** The session from which another is asked for, locked so that it cannot end before that one is there to end with it. */
export async function lockAsker(
  change: Change,
  { sub, sid }: { sub: string; sid: string },
): Promise<Confirmed> {
  const live = liveSessionIn(await readSnapshot(change.db, { id: sid }, true), change.now);
  if (live?.session.subject !== sub)
    throw new RetokenError(
      'token_revoked',
      'The session that asks for this has ended, or is not of this service.',
    );
  refuseUnlessInPerson(live.session);
  return live;
}
