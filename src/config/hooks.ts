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

/** `loadUser` as it is written in place. */
export type LoadUser = (subject: string, session: SessionFacts) => Loaded;

/**
 * Any `loadUser`. One written for 1.0 may have a second parameter of its own, and the app may call it with only a
 * subject. The compiler takes any type for the `Session` of an overload, and still infers an unannotated one.
 */
export interface AnyLoadUser {
  <Session extends SessionFacts>(subject: string, ...session: Session[]): Loaded;
  <Session extends SessionFacts>(subject: string, session: Session): Loaded;
}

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
