import type { AccountView } from './accounts/manage.js';
import type { Duration } from './config/duration.js';
import type { Subject, UserProfile } from './config/hooks.js';
import type { ProofOptions } from './guard/proof.js';
import type { RequestOrHeaders } from './guard/request.js';
import type { NewApiToken, ApiTokenView } from './sessions/api-tokens.js';
import type { Pair as IssuedPair } from './sessions/issue/pair.js';
import type { Page, SessionView } from './sessions/list.js';

/** What a login or a refresh gives, as an app keeps it or passes it on. */
export interface Pair extends Omit<IssuedPair, 'grace' | 'renewable_for'> {
  // Programs for 1.0 write pairs without these two, and later ones read them as numbers. Only `any` allows both.
  /* eslint-disable @typescript-eslint/no-explicit-any */
  /** For how many seconds after it has expired the access token can still be renewed. Retoken always gives it. */
  grace?: any;
  /** For how many seconds this pair's access tokens are renewed, before it takes a refresh. Retoken always gives it. */
  renewable_for?: any;
  /* eslint-enable @typescript-eslint/no-explicit-any */
}

/** What lists and events show of the user's device. */
export interface Device {
  ip?: string | null;
  userAgent?: string | null;
}

/** For a pair, and not for the session cookie. */
export interface Binding {
  /** With `dpop`: the thumbprint of the client's key, to which the session is bound. `browserKey().jkt()` gives it. */
  jkt?: string | null;
}

/** A user to start a session for. With no `name` and no `roles`, `loadUser` is asked. */
export interface IssueRequest<Id extends Subject = string> extends UserProfile, Device {
  subject: Id;
  audience?: string;
  /** What `revoke({user})` finds, and what `authenticate` gets for a reauthentication. */
  username?: string;
  /** `false` gives `shortSessionTtl`, and a cookie that ends with the browser. */
  remember?: boolean;
  /** No longer than the setting. */
  sessionTtl?: Duration;
  /** No longer than the setting. */
  idleTtl?: Duration;
}

export interface LoginRequest extends Device {
  username: string;
  password: string;
  /** `false` gives `shortSessionTtl`, and a cookie that ends with the browser. */
  remember?: boolean;
  /** Once it is aborted, the login gives up its place in the queue, and starts no session. */
  signal?: { readonly aborted: boolean };
}

export interface ImpersonationRequest {
  /** The `user` that a guard gave. The app decides who may. */
  actor: { readonly sub: string; readonly sid?: string };
  /** The id of the user to act as. */
  subject: Subject;
  /** Why, for the audit events. */
  reason: string;
  /** 30 minutes unless given, and 2 hours at most. */
  ttl?: Duration;
  audience?: string;
  /** The session's own, as in `issue`. */
  claims?: object;
}

export interface ApiTokenRequest {
  /** The id of its owner. */
  subject: Subject;
  /** What it is for. */
  name: string;
  /** It opens only the guards that name one of these as `apiScope`. */
  scopes: readonly string[];
  /** 90 days unless given, and 366 at most. */
  ttl?: Duration;
  audience?: string;
  /** The token's own, as in `issue`. */
  claims?: object;
}

/** A claim that the app has declared must have its type. Any may be left out, since `loadUser` can add it. */
type Fitting<Given, Custom, Absent = undefined> = {
  [Name in keyof Given]: Name extends keyof Custom
    ? unknown extends Given[Name]
      ? unknown
      : Custom[Name] | Absent
    : unknown;
};

/**
 * Some of the declared claims. Inside a generic function the compiler cannot work out `Fitting`, and would refuse
 * everything. It judges this one by the constraint of `Custom`, because it is written as a lookup.
 */
type SomeOf<Custom> = (Custom extends unknown ? { claims: Partial<Custom> & object } : never)['claims'];

export type TypedIssueRequest<Claims, Custom> = IssueRequest<Subject> & {
  claims?: (Claims & Fitting<Claims, Custom>) | (Claims & SomeOf<Custom>) | SomeOf<Custom>;
};

/** What to revoke. `user` is a subject or a username; `subject` is never taken for a username. `except` is a session's id. */
export type RevokeRequest<Id extends Subject = string> = (
  | { user: Id; except?: string }
  | { subject: Id; except?: string }
  | { session: string }
  | { token: string }
  | { all: true }
) & {
  reason?: string;
};

export interface PageRequest {
  /** 100 unless given, and at most 1,000. */
  limit?: number;
  /** The `next` of the page before. */
  after?: string | null;
}

export interface SessionCalls<Custom extends object = object> {
  /** Starts a session for a user whom the app has checked itself. */
  issue<Claims extends object>(request: TypedIssueRequest<Claims, Custom> & Binding): Promise<IssuedPair>;
  /** Checks a password as `POST /auth/login` does. Give `ip`, by which the throttle counts. */
  login(request: LoginRequest & Binding): Promise<IssuedPair>;
  /** Starts a session in which `actor` acts as a user. It ends with the actor's own. */
  impersonate(request: ImpersonationRequest & Device & Binding): Promise<IssuedPair>;
  /** Uses up a refresh token. A retry with the same `idempotencyKey` is safe at any time. A bound session needs `proof`. */
  refresh(refreshToken: string, options?: { idempotencyKey?: string } & ProofOptions): Promise<IssuedPair>;
  /** Call it once the user has proved who they are again. It gives a token with a new `auth_time`. */
  reauthenticate(accessToken: string): Promise<{ access_token: string }>;
  /** Live sessions: one user's, or everyone's. */
  sessions(query?: { subject?: Subject; user?: Subject } & PageRequest): Promise<Page<SessionView>>;
  /** Merges into a session's claims, from its next request. `null` removes one. */
  updateSession<Claims extends object>(
    id: string,
    update: { claims: Claims & Fitting<Claims, Custom, null | undefined> },
  ): Promise<SessionView>;
  /** Gives a user who is kept elsewhere new values from the next request: those given, or else `loadUser`'s. */
  userChanged(subject: Subject, values?: UserProfile & { username?: string }): Promise<{ changed: number }>;
  /** Resolves, to the number of sessions ended, once every process refuses their tokens. */
  revoke(request: RevokeRequest<Subject>): Promise<{ revoked: number }>;
}

export interface CookieResult<Id = string> {
  /** Add each of these to the response. */
  headers: [name: string, value: string][];
  session_id: Id;
}

/** Each takes Node's `IncomingMessage`, a fetch `Request` or its `Headers`, and refuses one that another site has sent. */
export interface CookieCalls<Custom extends object = object> {
  /** Checks a password, and ends the session whose cookie the new one replaces. */
  login(fields: LoginRequest, request: RequestOrHeaders): Promise<CookieResult>;
  /** The same, for a user whom the app has checked itself. */
  issue<Claims extends object>(
    fields: TypedIssueRequest<Claims, Custom>,
    request: RequestOrHeaders,
  ): Promise<CookieResult>;
  /** Sets a second cookie, with which `actor` acts as a user until a logout. */
  impersonate(fields: ImpersonationRequest, request: RequestOrHeaders): Promise<CookieResult>;
  /** Gives a cookie with a new `auth_time`. Call it once the user has proved who they are again, or give it their `password` to check. */
  reauthenticate(
    request: RequestOrHeaders,
    proof?: Omit<LoginRequest, 'username' | 'remember'>,
  ): Promise<CookieResult>;
  /** Ends the cookie's session, or with `scope` all of its user's or the others. `session_id` is `null` if there was none. */
  logout(
    request: RequestOrHeaders,
    options?: { scope?: 'session' | 'all' | 'others' },
  ): Promise<CookieResult<string | null>>;
}

export interface UserFields {
  username: string;
  password: string;
  roles?: readonly string[];
  claims?: object;
  locked?: boolean;
}

/** Built-in accounts. */
export interface UserCalls {
  /** By its id or, failing that, its username. `null` if there is none. */
  get(user: Subject): Promise<AccountView | null>;
  list(query?: { user?: Subject } & PageRequest): Promise<Page<AccountView>>;
  create(fields: UserFields & { id?: Subject }): Promise<AccountView>;
  /** A lock or a new password ends the account's sessions and API tokens. With `except`, a new password leaves that session and the API tokens. */
  update(id: Subject, fields: Partial<UserFields>, options?: { except?: string }): Promise<AccountView>;
  delete(id: Subject): Promise<void>;
  /** A token for the app to send to the account's owner, good for an hour unless `ttl` is given. `null` if no account has this id or username. */
  resetToken(user: Subject, options?: { ttl?: Duration }): Promise<string | null>;
  /** Sets the password, and ends the account's sessions and API tokens. Give `ip`, whose wrong guesses are then forgiven. */
  resetPassword(token: string, password: string, device?: Device): Promise<AccountView>;
}

/** Long-lived tokens for scripts and jobs. */
export interface ApiTokenCalls {
  /** `token` is shown only now. */
  create(request: ApiTokenRequest): Promise<NewApiToken>;
  /** Live tokens: one user's, or everyone's. */
  list(query?: { subject?: Subject } & PageRequest): Promise<Page<ApiTokenView>>;
  /** Resolves once every process refuses the token. With `subject`, it must be that user's. */
  revoke(id: string, owner?: { subject?: Subject }): Promise<void>;
}
