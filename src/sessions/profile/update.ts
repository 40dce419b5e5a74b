import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { RetokenError } from '../../base/errors.js';
import { line, optionsObject, parseInput } from '../../base/input.js';
import type { Milliseconds } from '../../base/time.js';
import type { Change, Origin } from '../../changes/commit.js';
import { sessionOutdated } from '../../revocation/entries.js';
import { readSnapshot } from '../../store/snapshot.js';
import type { Account } from '../../store/tables/accounts.js';
import {
  claimsOfSessions,
  lockSessionsKeptElsewhere,
  renameSessions,
  reviseSessions,
  type Revision,
} from '../../store/tables/session-changes.js';
import type { Profile, Session } from '../../store/tables/session-row.js';
import { lockSessionsActedFrom, lockSessionsOf, type SessionMark } from '../../store/tables/sessions.js';
import { customClaimsSchema, profileShape, subjectSchema } from '../../tokens/claims.js';
import { liveSessionIn } from '../confirm.js';
import type { Core } from '../core.js';
import { endSessions, SESSIONS_PER_COMMIT } from '../end/end.js';
import { overtakeLogins } from '../end/overtake.js';
import { issueAccessToken } from '../issue/pair.js';
import { lockUser } from '../issue/start.js';
import { type SessionView, viewOfSession } from '../list.js';
import { hasTimedOut, keepsRoles, provedAt, usualTokenLife } from '../rules.js';
import { ACTOR_CHANGED, undeliveredProfile, unlapsed } from './load.js';

/* Changes to what tokens say, which hold from the next request. */

export const sessionUpdateSchema = optionsObject({ claims: customClaimsSchema });
export const userChangeSchema = optionsObject({
  subject: subjectSchema,
  ...profileShape,
  username: line(255).optional(),
});

/** Makes the next request with any token of these locked sessions get a new one. Every such change comes here. */
async function outdateSessions(
  change: Change,
  sessions: readonly SessionMark[],
  revision: Revision = {},
  roles = revision.givenProfile?.roles,
): Promise<void> {
  if (sessions.length > SESSIONS_PER_COMMIT) change.takeLong();
  const ids = sessions.map(({ id }) => id);
  await reviseSessions(change.db, ids, revision);
  for (const session of sessions) change.revoke(sessionOutdated(session, change.now));

  const acting = await lockSessionsActedFrom(change.db, ids);
  if (acting.length === 0) return;
  // If only `loadUser` knows the actor's roles, their renewal asks it.
  if (!roles) return outdateSessions(change, acting);
  await endSessions(
    change,
    acting.filter(({ terms }) => !keepsRoles(terms.actor, roles)),
    ACTOR_CHANGED,
  );
}

/** Merges into a session's claims. `null` removes one. */
export function updateSession(
  core: Core,
  id: string,
  { claims: patch }: z.output<typeof sessionUpdateSchema>,
  origin: Origin,
): Promise<SessionView> {
  async function update(change: Change): Promise<SessionView> {
    const live = liveSessionIn(await readSnapshot(change.db, { id }, true), change.now);
    if (!live) throw new RetokenError('not_found', 'There is no live session with that id.');
    const { session: before, profile: user } = live;
    const shadowed = !before.profile && Object.keys(patch).find((name) => Object.hasOwn(user.claims, name));
    if (shadowed)
      throw new RetokenError(
        'invalid_request',
        `The account has the claim "${shadowed}", which wins over a session's. Take it off the account, or use another name.`,
      );

    const merged = { ...before.claims, ...patch };
    const claims = parseInput(
      customClaimsSchema,
      without(merged, (name) => patch[name] === null),
      "The session's claims",
    );
    // The profile's claims, from `authenticate` or `loadUser`, win over the session's. So the patched names leave it.
    const profile = before.profile && {
      ...user,
      claims: without(user.claims, (name) => Object.hasOwn(patch, name)),
    };
    const after = { ...before, claims, profile };
    change.revoke();
    if (!isDeepStrictEqual(after, before)) {
      refuseOversized(core, change, after, profile ?? user);
      const given = undeliveredProfile(before);
      const givenProfile = given?.claims ? { ...given, claims: profile?.claims } : given;
      await outdateSessions(change, [before], {
        claims,
        profile,
        givenProfile,
        authenticatedAt: earlierProof(core, before),
      });
      const reason = `claims: ${Object.keys(patch).join(', ')}`;
      const username = before.profile ? before.username : user.name;
      change.record({ type: 'session_changed', subject: before.subject, username, session_id: id, reason });
    }
    return viewOfSession(after, before.profile ? undefined : user.name);
  }
  return core.commit(origin, update, { line: `update ${id}` });
}

/** Gives the live sessions of a user who is kept elsewhere new values: those given, or else `loadUser`'s. */
export async function userChanged(
  core: Core,
  { subject, username, ...values }: z.output<typeof userChangeSchema>,
  origin: Origin,
): Promise<{ changed: number }> {
  const given: Partial<Profile> = without(values, (name) => values[name as keyof Profile] === undefined);
  const isGiven = Object.keys(given).length > 0;
  if (!isGiven && username === undefined && !core.hooks.loadUser)
    throw new RetokenError(
      'invalid_request',
      'There is no loadUser to ask. Give the new name, roles or claims.',
    );

  async function update(change: Change): Promise<{ changed: number }> {
    if ((await lockUser(change.db, subject)) && isGiven)
      throw new RetokenError(
        'invalid_request',
        'This subject is a built-in account. Change the account instead.',
      );
    await overtakeLogins(change, [subject]);
    const sessions = await lockSessionsKeptElsewhere(change.db, subject);
    if (sessions.length > SESSIONS_PER_COMMIT) change.takeLong();

    if (username !== undefined) await renameSessions(change.db, subject, username);
    for (const { revision, alike } of byRevision(sessions, (session) =>
      isGiven ? revisionOf(core, session, given, change.now) : {},
    )) {
      const sizeOf = ({ claims, audience }: Session): number =>
        Buffer.byteLength(JSON.stringify([claims, audience]));
      const largest = alike.reduce((most, next) => (sizeOf(next) > sizeOf(most) ? next : most));
      if (revision.profile)
        refuseOversized(
          core,
          change,
          { ...largest, claims: revision.claims ?? largest.claims },
          revision.profile,
        );
      await outdateSessions(change, alike, revision);
    }
    const live = sessions.filter((session) => !hasTimedOut(session, change.now));
    const reason = given.roles
      ? `roles: ${given.roles.join(', ') || 'none'}`
      : Object.keys(given).join('; ') || null;
    if (live.length > 0)
      change.record({ type: 'user_changed', subject, username: username ?? live[0]?.username, reason });
    return { changed: live.length };
  }
  return core.commit(origin, update, { line: `change ${subject}` });
}

/** A session's own claims among `hidden` go, or they would show again once the account has lost those names. */
export async function outdateAccount(
  change: Change,
  { id: subject, roles }: Account,
  hidden: string[],
): Promise<void> {
  const all = await lockSessionsOf(change.db, subject);
  if (all.length > SESSIONS_PER_COMMIT) change.takeLong();
  // An old time of proof never lets anyone in, and may be all that keeps a session from counting as fresh.
  const isHidden = (name: string): boolean => name !== 'auth_time' && hidden.includes(name);
  const own = hidden.length > 0 ? await claimsOfSessions(change.db, subject) : new Map<string, never>();
  for (const { revision, alike } of byRevision(all, ({ id }) => {
    const claims = own.get(id) ?? {};
    return Object.keys(claims).some(isHidden) ? { claims: without(claims, isHidden) } : {};
  }))
    await outdateSessions(change, alike, revision, roles);
}

function revisionOf(core: Core, session: Session, given: Partial<Profile>, now: Milliseconds): Revision {
  const before = session.profile as Profile;
  const values = {
    ...given,
    ...(given.claims && { claims: without(given.claims, (name) => given.claims?.[name] === null) }),
  };
  const waiting = unlapsed(undeliveredProfile(session), session, now);
  const lives = Object.keys(values).map((field) => [field, now + usualTokenLife(core.settings)] as const);

  // A claim of the session that is only hidden would show again after a later change. What `loadUser` has put into the
  // profile may have come from the session's claims, and so hides nothing.
  const replaced = given.claims && { ...(!core.hooks.loadUser && before.claims), ...given.claims };
  const hidden = Object.keys(session.claims).filter((name) => replaced && Object.hasOwn(replaced, name));
  return {
    profile: { ...before, ...values },
    givenProfile: { ...waiting, ...values, until: { ...waiting.until, ...Object.fromEntries(lives) } },
    claims: hidden.length > 0 ? without(session.claims, (name) => hidden.includes(name)) : undefined,
    authenticatedAt: earlierProof(core, session),
  };
}

/** Release 1.5 took the start of a session for the time of proof, even where `issue` was given an older `auth_time`. */
function earlierProof(
  { settings }: Core,
  { terms, claims, createdAt, authenticatedAt }: Session,
): Milliseconds | undefined {
  const at = provedAt(terms, claims, createdAt, settings);
  return authenticatedAt === createdAt && at > 0 && at < createdAt ? at : undefined;
}

/** Groups the sessions that one statement can revise. */
function byRevision<S extends SessionMark>(
  sessions: S[],
  revisionFor: (session: S) => Revision,
): { revision: Revision; alike: S[] }[] {
  const groups = new Map<string, { revision: Revision; alike: S[] }>();
  for (const session of sessions) {
    const revision = revisionFor(session);
    const key = JSON.stringify(revision);
    const group = groups.get(key) ?? { revision, alike: [] as S[] };
    groups.set(key, group);
    group.alike.push(session);
  }
  return [...groups.values()];
}

/** Refused now, rather than at the user's next request. The token is thrown away. */
function refuseOversized(core: Core, { now }: Change, session: Session, profile: Profile): void {
  issueAccessToken(core, session, profile, now);
}

function without(fields: object, isGone: (name: string) => boolean): Record<string, unknown> {
  return Object.fromEntries(Object.entries(fields).filter(([name]) => !isGone(name)));
}
