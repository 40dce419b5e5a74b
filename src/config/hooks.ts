/** What a token says about a user. */
export interface UserProfile {
  /** The subject, unless given. */
  name?: string;
  roles?: readonly string[];
  /** Custom claims, which go into the token at the top level. */
  claims?: object;
}

/** A user's id. A whole number stands for its decimal text. */
export type Subject = string | number;

/** The session that `loadUser` is asked for. */
export interface SessionFacts {
  id: string;
  /** Those from `issue` and `updateSession`. */
  claims: Record<string, unknown>;
}

export type Awaitable<T> = T | Promise<T>;

type Loaded = Awaitable<UserProfile | null | undefined>;

// Its second parameter is a `SessionFacts`. But one written for 1.0 may have its own, as in `(id, includeLocked = false)`,
// and only `any` lets both compile.
/* eslint-disable @typescript-eslint/no-explicit-any */
/** `loadUser` as it is written in place. Declare `session` as `SessionFacts` to have it checked. */
export type LoadUser = (subject: string, session: any) => Loaded;

/** The same among options that the app keeps, and may call with only a subject. */
export type AnyLoadUser = (subject: string, session?: any) => Loaded;
/* eslint-enable @typescript-eslint/no-explicit-any */

/** For users who are kept outside Retoken. */
export interface UserHooks<Load = AnyLoadUser> {
  /** The app's own check of a login, instead of built-in accounts. `null` refuses it, and so does `invalid_credentials`. */
  authenticate?: (credentials: {
    username: string;
    password: string;
    /** Whose password it must be, when a signed-in user gives it again. */
    subject?: string;
  }) => Awaitable<(UserProfile & { subject: Subject }) | null | undefined>;
  /** Asked at each renewal and refresh. `null` or `account_locked` ends the session; any other throw is an outage. */
  loadUser?: Load;
}
