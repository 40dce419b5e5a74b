import { AsyncLocalStorage } from 'node:async_hooks';
import { randomInt } from 'node:crypto';
import { z } from 'zod';
import { hasCode, RetokenError, systemCodeOf } from '../base/errors.js';
import type { Change, Origin } from '../changes/commit.js';
import type { UserHooks } from '../config/hooks.js';
import type { Core } from '../sessions/core.js';
import { endSessions } from '../sessions/end/end.js';
import { isOvertaken, type PendingLogin, unlessOvertaken } from '../sessions/end/overtake.js';
import { lockUser, type Opening, startSession } from '../sessions/issue/start.js';
import { askHook, failureOf, type Hook } from '../sessions/profile/ask-hook.js';
import { overtakenLogin } from '../sessions/refusals.js';
import { readHead } from '../store/tables/revocations.js';
import type { Session } from '../store/tables/session-row.js';
import { TokenTooLarge } from '../tokens/access-token.js';
import { profileShape, subjectSchema } from '../tokens/claims.js';
import type { Credentials, Verdict } from './credentials.js';

type Reauthenticated = Pick<Session, 'id' | 'subject'>;
type Caller = Pick<Origin, 'login' | 'spares'>;

/** One call of the hook. */
interface Asking {
  caller: Caller;
  /** What the hook has left running, such as a timer, no longer speaks for the login. */
  isOver: boolean;
}

/** Logins through the app's own check of a password. */
export interface Authenticator {
  /** `session` is the one that is being reauthenticated, if this is no login. */
  check(credentials: Credentials, session?: Reauthenticated): Promise<Verdict>;
  /** The login whose check is making this call, as a hook does that signs the user's other devices out. */
  caller(): Caller | undefined;
}

const userSchema = z.object({ subject: subjectSchema, ...profileShape });
type User = z.output<typeof userSchema>;

/** Those by which an operator or the app may revoke the user. */
const namesOf = ({ subject, name }: User, username: string): string[] => [
  subject,
  username,
  name ?? username,
];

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
  core: Core,
  authenticate: NonNullable<UserHooks['authenticate']>,
): Authenticator {
  const asking = new AsyncLocalStorage<Asking>();
  let underWay = 0;

  async function ask(credentials: Credentials & { subject?: string }, caller: Caller) {
    const call = { caller, isOver: false };
    underWay++;
    try {
      return await askHook(
        core.log,
        AUTHENTICATE,
        () => asking.run(call, authenticate, credentials),
        core.warnOnce,
      );
    } finally {
      call.isOver = true;
      // While it is on, Node 20 does some work for every promise of the process.
      if (--underWay === 0) asking.disable();
    }
  }

  /**
   * The hook may revoke its user because the password is right, to sign the other devices out, or because it is wrong once too
   * often. So the session that gave the password waits for the answer, and ends after all unless that is a yes.
   */
  async function askAgain(credentials: Credentials, login: number, session: Reauthenticated) {
    let isRight: boolean | undefined;
    let revoker: Origin | undefined;
    function spares(id: string, origin: Origin): boolean {
      if (id !== session.id) return false;
      revoker = origin;
      return isRight ?? true;
    }

    try {
      const answer = await ask({ ...credentials, subject: session.subject }, { login, spares });
      isRight = answer.user?.subject === session.subject;
      return answer;
    } finally {
      isRight ??= false;
      if (revoker && !isRight)
        await core.commit(revoker, (change) => endSessions(change, [session], 'revoked'));
    }
  }

  async function start(
    change: Change,
    pending: PendingLogin,
    username: string,
    user: User,
    opening: Opening,
  ) {
    const { subject, ...profile } = user;
    const account = await lockUser(change.db, subject);
    try {
      return await unlessOvertaken(
        change,
        pending,
        namesOf(user, username),
        () => startSession(core, change, { ...opening, subject, account, profile, username }),
        overtakenLogin,
      );
    } catch (error) {
      throw error instanceof TokenTooLarge ? failureOf(core.log, AUTHENTICATE, error) : error;
    }
  }

  return {
    async check({ username, password }, session) {
      const pending = { id: randomInt(1, 2 ** 48), since: await core.store.read(readHead) };
      const { user, refusal } = await (session
        ? askAgain({ username, password }, pending.id, session)
        : ask({ username, password }, { login: pending.id }));
      // The app's own throttle has kept the password from being tried, so this is no wrong one.
      if (hasCode(refusal, 'rate_limited')) throw refusal;
      if (!user) return { refusal: refusal instanceof RetokenError ? refusal : undefined };

      return {
        subject: user.subject,
        stands: async (change) => !(await isOvertaken(change, pending, namesOf(user, username))),
        start: (change, opening) => start(change, pending, username, user, opening),
      };
    },
    caller() {
      const call = asking.getStore();
      return call?.isOver ? undefined : call?.caller;
    },
  };
}
