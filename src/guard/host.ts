import type { ResponseHeaders } from './headers.js';
import type { User } from './options.js';
import type { AnyRequest } from './request.js';

/** The token that a request goes on with: the one that it carried, or with `renewed` that one's successor. */
export interface Accepted {
  readonly text: string;
  readonly claims: User;
  readonly renewed?: true;
}

/** A request's path as its router sees it, and how that router compares paths. */
export interface Routing {
  path: string;
  isCaseSensitive: boolean;
  /** A slash at the end makes a difference. */
  isStrict: boolean;
}

/** All that the guard needs of a framework. `Context` is what that gives its middleware. */
export interface Host<Context extends object> {
  requestOf(context: Context): AnyRequest;
  /** `undefined` for a path that no entry of `except` may open. */
  routingOf(context: Context): Routing | undefined;
  /** Whether its routers take `/public/*` for `/public/{*rest}`. */
  readonly hasBareStar?: boolean;
  /** What the app's hooks get, if that is not the context. */
  forHooks?(context: Context): object;

  userOf(context: Context): User | undefined;
  setUser(context: Context, accepted: Accepted | undefined): void;
  /** These must be in the response whatever a hook or a handler does. */
  keepHeaders(context: Context, headers: ResponseHeaders): void;
  /** Comes before the hook `errorBody`, which may change either. */
  startRefusal(context: Context, status: number, headers: ResponseHeaders): void;
}

export const forHooks = <Context extends object>(host: Host<Context>, context: Context): object =>
  host.forHooks?.(context) ?? context;
