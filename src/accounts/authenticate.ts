import { AsyncLocalStorage } from 'node:async_hooks';
import { randomInt } from 'node:crypto';
import { z } from 'zod';
import { RetokenError, systemCodeOf } from '../base/errors.js';
import type { UserHooks } from '../config/hooks.js';
import type { Change, Origin } from '../changes/commit.js';
import { askHook, failureOf, type Hook } from '../sessions/ask-hook.js';
import type { Core } from '../sessions/core.js';
import { type PendingLogin, unlessOvertaken } from '../sessions/overtake.js';
import { overtakenLogin } from '../sessions/refusals.js';
import { lockUser, startSession } from '../sessions/start.js';
import { readHead } from '../store/revocations.js';
import type { Session } from '../store/session-row.js';
import { TokenTooLarge } from '../tokens/access-token.js';
import { profileShape, subjectSchema } from '../tokens/claims.js';
import type { Credentials } from './credentials.js';
import type { Verdict } from './verdict.js';

type Parts = Parameters<typeof startSession>[0] & Pick<Core, 'store'>;

type Caller = Pick<Origin, 'login' | 'sparedSession'>;

/** Logins through the app's own check of a password. */
export interface Authenticator {
  /** `session` is the one that is being reauthenticated, if this is no login. */
  check(credentials: Credentials, session?: Pick<Session, 'id' | 'subject'>): Promise<Verdict>;
  /** The login whose check is making this call, as a hook does that signs the user's other devices out. */
  caller(): Caller | undefined;
}

const userSchema = z.object({ subject: subjectSchema, ...profileShape });
type User = z.output<typeof userSchema>;

const AUTHENTICATE: Hook<User> = {
  name: 'authenticate',
  limit: 10_000,
  result: userSchema,
  // By its code too, which may be on an error of the app's own, or of another copy of this package.
  isRefusal: (thrown) =>
    systemCodeOf(thrown) === 'invalid_credentials' ||
    (thrown instanceof RetokenError && thrown.status > 400 && thrown.status < 500),
  apology: 'The password could not be checked. Try again.',
};

export function createAuthenticator(
  core: Parts,
  authenticate: NonNullable<UserHooks['authenticate']>,
): Authenticator {
  const asking = new AsyncLocalStorage<Caller>();
  let underWay = 0;

  async function ask(credentials: Credentials & { subject?: string }, caller: Caller) {
    underWay++;
    try {
      return await askHook(core.log, AUTHENTICATE, () => asking.run(caller, authenticate, credentials));
    } finally {
      // While it is on, Node 20 does some work for every promise of the process.
      if (--underWay === 0) asking.disable();
    }
  }

  async function start(
    change: Change,
    pending: PendingLogin,
    username: string,
    { subject, ...profile }: User,
    remember?: boolean,
  ) {
    const account = await lockUser(change.db, subject);
    try {
      return await unlessOvertaken(
        change,
        pending,
        [subject, username, profile.name ?? username],
        () => startSession(core, change, { subject, account, profile, username, remember }),
        overtakenLogin,
      );
    } catch (error) {
      throw error instanceof TokenTooLarge ? failureOf(core.log, AUTHENTICATE, error) : error;
    }
  }

  return {
    async check({ username, password }, session) {
      const pending = { id: randomInt(1, 2 ** 48), since: await core.store.read(readHead) };
      const { user, refusal } = await ask(
        { username, password, ...(session && { subject: session.subject }) },
        { login: pending.id, sparedSession: session?.id },
      );
      if (!user) return { refusal: refusal instanceof RetokenError ? refusal : undefined };

      return {
        subject: user.subject,
        start: (change, remember) => start(change, pending, username, user, remember),
      };
    },
    caller: () => asking.getStore(),
  };
}
