import type { Awaitable } from '../config/hooks.js';
import type { Naming } from '../config/settings.js';

/* What goes into a check, and what comes out, for every kind of credential. */

/** What the caller asks of a credential. With nothing set, it must be good as it is, for the usual audience. */
export interface Scrutiny {
  /** In place of the usual one. */
  readonly audiences?: readonly string[] | undefined;
  readonly anyAudience?: boolean;
  /** The scope that admits an API token. A function is asked only if one has come. */
  readonly apiScope?: string | (() => unknown) | undefined;
  /** An API token needs no scope here, since the caller checks that itself. */
  readonly anyScope?: boolean | undefined;
  /** The caller can hand a successor on, as a protected route does. */
  readonly renew?: boolean;
  /** Without `renew`: also accept a token in grace, if it is renewable. */
  readonly allowGrace?: boolean;
  /** Without `renew`: have the database confirm the session, even where the cache would do. */
  readonly askStore?: boolean;
  /** A bound token needs no proof here, since the caller checks that itself. */
  readonly anyHolder?: boolean | undefined;
}

/** A proof of possession as it came, with the request that it must be for. */
export interface Proof {
  readonly text: string | undefined;
  readonly method: string | undefined;
  /** Those under which the client may know this server. */
  readonly origins: readonly string[];
  readonly path: string | undefined;
  /** Given if the origins come from the settings. */
  readonly naming?: Naming;
  /** The objects by which a later guard knows the request again. */
  readonly sameRequest?: readonly object[];
  /** It is checked on the request's way to its handler, whose own guard may be in this process too. */
  readonly isAhead?: boolean;
  /** No scheme has announced it, so it may stand beside a token that needs none. */
  readonly isOptional?: boolean;
}

export interface Presented extends Scrutiny {
  readonly credential: string;
  /** A credential counts only in its own place: a cookie is no bearer token, and a token is no cookie. */
  readonly place?: 'cookie' | undefined;
  readonly proof?: Proof | undefined;
  /** The short cookie that came beside a session cookie. */
  readonly deviceCookie?: string | undefined;
}

/** The token that a request goes on with: the one that it carried, or with `renewed` that one's successor. */
export interface Accepted<Claims = User> {
  readonly text: string;
  readonly claims: Claims;
  readonly renewed?: true;
}

/** Throws a `RetokenError` unless the credential passes, for the audience too. It gives no promise unless it has to wait. */
export type Checker<Claims = User> = (presented: Presented) => Awaitable<Accepted<Claims>>;

/** Every token of Retoken's has these. Another issuer's may lack them. */
export interface SessionClaims {
  /** The session's id. */
  readonly sid: string;
  /** When the token expires, in seconds since 1970. */
  readonly exp: number;
}

/** Those of them that `Custom` leaves out. Written as a lookup, so that a generic function can still make a `User`. */
type Undeclared<Custom> = (Custom extends unknown
  ? { claims: Omit<Partial<SessionClaims>, keyof Custom> }
  : never)['claims'];

/** `user.api_token`, if the request has come with an API token. */
export interface ApiTokenClaim {
  readonly id: string;
  readonly name: string;
  readonly scopes: readonly string[];
}

/** `user.act`, if someone else acts as the user. */
export interface ActorClaim {
  readonly sub: string;
  readonly name: string;
}

/** The claims of an accepted token, with the app's own claims as `Custom`. */
export type User<Custom extends object = object> = Readonly<Custom> &
  Undeclared<Custom> & {
    readonly sub: string;
    readonly name: string;
    readonly roles: readonly string[];
    readonly [claim: string]: unknown;
  };
