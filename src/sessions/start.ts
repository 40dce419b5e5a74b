import { randomBytes, randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { z } from 'zod';
import { optionsObject } from '../base/input.js';
import { usernameKey } from '../base/text.js';
import type { Change, Origin } from '../changes/commit.js';
import { type Account, findAccount } from '../store/accounts.js';
import { readEpoch } from '../store/meta.js';
import type { Profile, Session } from '../store/session-row.js';
import { insertSession } from '../store/sessions.js';
import { type Db, lockName } from '../store/store.js';
import { audienceSchema, profileShape, subjectSchema } from '../tokens/claims.js';
import type { Core } from './core.js';
import { endSessions } from './end.js';
import { issueAccessToken, type Pair, pairOf } from './issue.js';
import { profileOfAccount } from './profile.js';
import { accountLocked } from './refusals.js';

type Parts = Pick<
  Core,
  'settings' | 'log' | 'warnOnce' | 'accessTokens' | 'refreshTokens' | 'commit' | 'surplusSessions'
>;

export const issueSchema = optionsObject({
  subject: subjectSchema,
  ...profileShape,
  audience: audienceSchema.optional(),
});

interface Start {
  subject: string;
  /** The account, as read under `lockUser`, if the subject has one. Its profile then wins. */
  account: Account | undefined;
  profile?: Partial<Profile>;
  username?: string;
  claims?: Record<string, unknown>;
  audience?: string;
}

/** Puts logins and changes to one user in a row, and gives the account as it then stands. */
export async function lockUser(db: Db, subject: string): Promise<Account | undefined> {
  await lockName(db, `user:${subject}`);
  return findAccount(db, subject);
}

/** Starts a session for a user whom the caller vouches for. */
export function issue(core: Parts, request: z.output<typeof issueSchema>, origin: Origin): Promise<Pair> {
  const { subject, name, roles, claims, audience } = request;
  const start = async (change: Change): Promise<Pair> => {
    const account = await lockUser(change.db, subject);
    return startSession(core, change, { subject, account, profile: { name, roles }, claims, audience });
  };
  return core.commit(origin, start, { line: `login ${subject}` });
}

export async function startSession(core: Parts, change: Change, start: Start): Promise<Pair> {
  const { db, now } = change;
  const { subject, account } = start;
  if (account?.locked) throw accountLocked();

  const surplus = await core.surplusSessions(db, subject, now);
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
  const issued = issueAccessToken(
    core,
    newSession(core, change, start, profile, await readEpoch(db)),
    profile,
    now,
  );
  await insertSession(db, issued.session);
  change.record({
    type: 'login',
    subject,
    username: account?.username ?? start.username,
    session_id: issued.session.id,
  });
  return pairOf(core, issued);
}

function contradicts(given: Partial<Profile>, used: Profile): boolean {
  return (['name', 'roles', 'claims'] as const).some(
    (field) => given[field] !== undefined && !isDeepStrictEqual(given[field], used[field]),
  );
}

function newSession(
  core: Parts,
  { now, origin }: Change,
  start: Start,
  profile: Profile,
  epoch: number,
): Session {
  const { settings } = core;
  return {
    id: randomUUID(),
    subject: start.subject,
    usernameKey: start.username === undefined ? null : usernameKey(start.username),
    profile: start.account ? null : profile,
    claims: start.claims ?? {},
    audience: start.audience ?? settings.audience,
    ip: origin.ip ?? null,
    userAgent: origin.userAgent ?? null,
    secretId: core.refreshTokens.secretId,
    salt: randomBytes(16).toString('base64url'),
    epoch,
    createdAt: now,
    expiresAt: now + settings.sessionTtl,
    generation: 1,
    generationSerial: 1,
    refreshedAt: now,
    slidesUntil: now + settings.slideLimit,
    retryKeyHash: null,
    retryKeys: [],
    recentUses: [],
    serial: 0,
    lastUsedAt: now,
    endsAt: now,
    tokensExpireAt: now,
  };
}
