import { z } from 'zod';
import { RetokenError } from '../../base/errors.js';
import { idOrText, line, optionsObject } from '../../base/input.js';
import { asHolder, type Change, type Origin } from '../../changes/commit.js';
import { everyoneRevoked, tokenRevoked } from '../../revocation/entries.js';
import { lockName } from '../../store/store.js';
import { readEpoch, writeMeta } from '../../store/tables/meta.js';
import { tokenRevokedFrom } from '../../store/tables/revocations.js';
import {
  countLiveSessions,
  findSession,
  lockSession,
  lockSessionsOf,
  type OwnedSession,
} from '../../store/tables/sessions.js';
import { subjectSchema } from '../../tokens/claims.js';
import { parseSecret } from '../../tokens/session-secret.js';
import { verifySignature } from '../check/in-memory.js';
import type { Core } from '../core.js';
import { invalidGrant, refusedSecret, refuseUnlessInPerson, revoked } from '../refusals.js';
import { hasTimedOut, rightsOf } from '../rules.js';
import { resolveUser } from '../users.js';
import { endSessions, recordAbout } from './end.js';
import { overtakeLogins } from './overtake.js';

const targets = {
  user: idOrText(255).optional(),
  subject: subjectSchema.optional(),
  session: line(255).optional(),
  token: z.string().min(1).optional(),
  // A form can only send text.
  all: z.preprocess((all) => (all === 'true' ? true : all), z.literal(true)).optional(),
};

export const revokeSchema = optionsObject({
  ...targets,
  except: line(255).optional().describe('With `user` or `subject`: the session that lives on.'),
  reason: line(1000).optional(),
})
  .refine(
    (request) =>
      Object.keys(targets).filter((name) => request[name as keyof typeof targets] !== undefined).length === 1,
    'must name exactly one of user, subject, session, token and all',
  )
  .refine(
    ({ except, user, subject }) => except === undefined || (user ?? subject) !== undefined,
    'can take except only with user or subject',
  );

/** Ends what the request names. Gives the number of sessions ended, once every process refuses their tokens. */
export async function revoke(
  core: Core,
  request: z.output<typeof revokeSchema>,
  from: Origin,
): Promise<number> {
  const origin = { ...from, reason: request.reason ?? from.reason };
  if (request.all) return revokeEveryone(core, origin);

  const id = request.token === undefined ? request.session : await sessionIdOfToken(core, request.token);
  const { subject, user = '', except } = request;
  async function end(change: Change): Promise<number> {
    if (id !== undefined) return endSessions(change, [{ id }], 'revoked');
    const whose = subject ?? (await subjectToRevoke(core, change, user));
    return except === undefined ? revokeSubject(change, whose) : revokeOthers(change, whose, except);
  }
  return core.commit(origin, end, { line: id === undefined ? `end ${subject ?? user}` : undefined });
}

async function subjectToRevoke(core: Core, change: Change, user: string): Promise<string> {
  const subjectOfUser = async (): Promise<string> =>
    (await resolveUser(change.db, user, core.lapsedBy())) ?? user;
  await overtakeLogins(change, [user, await subjectOfUser()]);
  // Again, since a login that has only just got through may be the first by which the name is known.
  return subjectOfUser();
}

const unknownException = (): RetokenError =>
  new RetokenError('not_found', 'except names no live session of this user. Nothing was ended.', {
    field: 'except',
  });

/** Ends a user's devices, but for one that must be live. */
export async function revokeOthers(
  change: Change,
  subject: string,
  except: string,
  reason = 'revoked',
  refusal = unknownException,
): Promise<number> {
  await overtakeLogins(change, [subject]);
  const sessions = await lockSessionsOf(change.db, subject);
  await confirmException(change, subject, except, refusal);
  return endSessions(change, devicesBeside(except, sessions), reason);
}

/** Those of a user's sessions that end where one is kept. */
export function devicesBeside(kept: string, sessions: OwnedSession[]): OwnedSession[] {
  return sessions.filter((session) => session.id !== kept && rightsOf(session).isDevice);
}

/** An app names the session of whoever asks. So if that is not the user in person, it must not end the user's own. */
export async function confirmException(
  change: Change,
  subject: string,
  id: string,
  refusal = unknownException,
): Promise<void> {
  const kept = await findSession(change.db, id);
  if (kept?.subject !== subject || hasTimedOut(kept, change.now)) throw refusal();
  refuseUnlessInPerson(kept);
}

/** With `asking`, it is that session's logout, which ends only devices. It ends last, so that it can ask again if the work fails midway. */
export async function revokeSubject(
  change: Change,
  subject: string,
  reason = 'revoked',
  asking?: string,
): Promise<number> {
  await overtakeLogins(change, [subject]);
  const all = await lockSessionsOf(change.db, subject);
  const sessions = all.filter(
    (session) =>
      (asking === undefined || rightsOf(session).isDevice) &&
      !change.origin.spares?.(session.id, change.origin),
  );
  sessions.sort((one, other) => Number(one.id === asking) - Number(other.id === asking));
  return endSessions(change, sessions, reason);
}

/** The session of a genuine token, cookie or API token, however old. Throws for any other. */
export async function sessionIdOfToken(core: Core, text: string): Promise<string> {
  const secret = parseSecret(text);
  if (!secret) return (await verifyOwnership(core, text)).claims.sid;

  // If the session is gone, so is its salt, and there is nothing left to protect.
  const session = await core.store.read((db) => findSession(db, secret.sessionId));
  if (session && !core.sessionSecrets.isGenuine(secret, session))
    throw secret.kind === 'pair' ? invalidGrant() : refusedSecret(secret.kind, 'token_invalid');
  return secret.sessionId;
}

/** Revokes one access token, and leaves its session alive. */
export async function revokeAccessToken(core: Core, text: string, origin: Origin): Promise<void> {
  const token = await verifyOwnership(core, text);
  const { sid, jti } = token.claims;
  await core.commit(
    asHolder(origin),
    async (change) => {
      const { db, now } = change;
      const session = await lockSession(db, sid);
      if (!session || ((await tokenRevokedFrom(db, jti)) ?? Infinity) <= now) return change.revoke();
      // From time 0 rather than now, since another machine's clock may be behind.
      change.revoke(tokenRevoked(token, session, 0));
      await recordAbout(change, session, { type: 'token_revoked', target: jti });
    },
    { line: `end ${sid}` },
  );
}

/** Whoever stole a key that has since been revoked could sign a token for any session. */
async function verifyOwnership(core: Core, text: string) {
  const token = await verifySignature(core, text);
  if (token.key.revoked) throw revoked();
  return token;
}

/** Starts a new epoch: one row and one cache entry, however many sessions there are. The sweep deletes them later. */
async function revokeEveryone(core: Core, origin: Origin): Promise<number> {
  // The count may be slow, so a quick read comes first and reports an outage in the usual time.
  await core.store.read(readEpoch);
  const count = await core.store.read((db) => countLiveSessions(db, core.clock()), 'bulk');
  await core.commit(origin, async (change) => {
    await lockName(change.db, 'epoch');
    // A time rather than a count, so that it also passes the epochs that a restored backup has forgotten.
    const epoch = Math.max((await readEpoch(change.db)) + 1, change.now);
    await writeMeta(change.db, 'epoch', String(epoch));
    change.revoke(everyoneRevoked(epoch));
    change.record({ type: 'everyone_revoked' });
  });
  return count;
}
