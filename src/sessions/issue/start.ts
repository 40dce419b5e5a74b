import { randomBytes, randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { LOGIN_WAITS } from '../../base/queue.js';
import { usernameKey } from '../../base/text.js';
import type { Milliseconds } from '../../base/time.js';
import type { Change, CommitOptions, EventFacts, Origin } from '../../changes/commit.js';
import { keepTermsSafe } from '../../changes/fenced.js';
import { type Db, lockName } from '../../store/store.js';
import { type Account, findAccount } from '../../store/tables/accounts.js';
import { readEpoch } from '../../store/tables/meta.js';
import {
  type Profile,
  type Session,
  type SessionTerms,
  USUAL_TERMS,
} from '../../store/tables/session-row.js';
import { insertSession } from '../../store/tables/sessions.js';
import type { Core } from '../core.js';
import { endSessions } from '../end/end.js';
import { profileOfAccount } from '../profile/load.js';
import { accountLocked } from '../refusals.js';
import { provedAt, rightsOf } from '../rules.js';
import { issueAccessToken, type Issued } from './pair.js';

/** What a session is for, whoever its user turns out to be. */
export interface Opening {
  terms?: SessionTerms;
  remember?: boolean;
  /** The sessions that it takes the place of in its browser. They end with this start, and so push no other one out. */
  replaces?: readonly string[];
}

export interface Start extends Opening {
  id?: string;
  subject: string;
  /** The account, as read under `lockUser`, if the subject has one. Its profile then wins. */
  account: Account | undefined;
  profile?: Partial<Profile>;
  username?: string;
  claims?: Record<string, unknown>;
  audience?: string;
  sessionTtl?: Milliseconds;
  idleTtl?: Milliseconds;
  /** What it has in the place of a new session's usual values. */
  state?: Partial<Pick<Session, 'epoch' | 'ip' | 'userAgent' | 'lastUsedAt' | 'deviceBoundAt'>>;
  /** If it is no login. */
  event?: EventFacts;
}

/** Puts logins and changes to one user in a row, and gives the account as it then stands. */
export async function lockUser(db: Db, subject: string): Promise<Account | undefined> {
  await lockName(db, `user:${subject}`);
  return findAccount(db, subject);
}

export async function startSession(core: Core, change: Change, start: Start): Promise<Issued> {
  const { db, now } = change;
  const { subject, account, terms = USUAL_TERMS, replaces = [] } = start;
  core.refuseWrongClock(true);
  if (account?.locked) throw accountLocked();
  await keepTermsSafe(change, terms, core.settings);

  if (replaces.length > 0)
    await endSessions(
      change,
      replaces.map((id) => ({ id })),
      'replaced by a new login',
    );
  const surplus = rightsOf(terms).evicts ? await core.surplusSessions(db, subject, now) : [];
  if (surplus.length > 0) await endSessions(change, surplus, 'too many sessions');

  const { name = start.username ?? subject, roles = [], claims = {} } = start.profile ?? {};
  const profile = account ? profileOfAccount(account) : { name, roles, claims };
  if (account && contradicts(start.profile ?? {}, profile)) {
    core.warnOnce(
      {},
      "A session was asked for with an account's id as its subject. The account's name, roles and claims are used, " +
        'and not those that were given.',
    );
  }
  const fresh = newSession(core, change, start, profile, start.state?.epoch ?? (await readEpoch(db)));
  const issued = issueAccessToken(core, fresh, profile, now);
  const session = { ...issued.session, ...start.state };
  await insertSession(db, session);
  change.record({
    type: 'login',
    subject,
    username: account?.username ?? start.username,
    session_id: session.id,
    ...start.event,
  });
  return { session, token: issued.token };
}

function contradicts(given: Partial<Profile>, used: Profile): boolean {
  return (['name', 'roles', 'claims'] as const).some(
    (field) => given[field] !== undefined && !isDeepStrictEqual(given[field], used[field]),
  );
}

function newSession(
  core: Core,
  { now, origin }: Change,
  start: Start,
  profile: Profile,
  epoch: number,
): Session {
  const { settings } = core;
  const { terms = USUAL_TERMS } = start;
  const endsWithBrowser = start.remember === false;
  const life = Math.min(
    start.sessionTtl ?? settings.sessionTtl,
    endsWithBrowser ? settings.shortSessionTtl : Infinity,
  );
  return {
    id: start.id ?? randomUUID(),
    subject: start.subject,
    terms,
    username: start.username ?? null,
    usernameKey: start.username === undefined ? null : usernameKey(start.username),
    profile: start.account ? null : profile,
    claims: start.claims ?? {},
    audience: start.audience ?? settings.audience,
    ip: origin.ip ?? null,
    userAgent: origin.userAgent ?? null,
    secretId: core.sessionSecrets.secretId,
    salt: randomBytes(16).toString('base64url'),
    epoch,
    createdAt: now,
    expiresAt: now + life,
    idleTtl: start.idleTtl ?? null,
    endsWithBrowser,
    authenticatedAt: provedAt(terms, { ...start.claims, ...start.profile?.claims }, now, settings),
    nextAuthenticatedAt: null,
    outdatedSerial: 0,
    givenProfile: null,
    generation: 1,
    generationSerial: 1,
    refreshedAt: now,
    // An older release knows no terms, and goes by this.
    slidesUntil: rightsOf(terms).slides ? now + settings.slideLimit : 0,
    retryKeyHash: null,
    retryKeys: [],
    recentUses: [],
    boundFrom: terms.key === null ? null : 1,
    abandoned: [],
    deviceKey: null,
    deviceBoundAt: null,
    serial: 0,
    lastUsedAt: now,
    endsAt: now,
    tokensExpireAt: now,
  };
}

/** One user's sessions start one at a time. None starts for a client that has gone: it could evict one that is in use. */
export function loginTurn(user: string, { isGone }: Origin): CommitOptions {
  return { line: `login ${user}`, wait: { limit: LOGIN_WAITS.behindSelf, isGone } };
}
