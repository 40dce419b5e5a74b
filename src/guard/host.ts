import type { Accepted, User } from '../tokens/presented.js';
import type { ResponseHeaders } from './headers.js';
import type { AnyRequest } from './request.js';

/** All that the guard needs of a framework. `Context` is what that gives its middleware. */
export interface Host<Context extends object> {
  requestOf(context: Context): AnyRequest;
  /** The path as its router sees it. `undefined` for one that no entry of `except` may open. */
  pathOf(context: Context): string | undefined;
  /** The URL as it came, if the request itself no longer shows that. */
  urlOf?(context: Context): string | undefined;
  /** Whether that path is sure to reach the same handlers as `plain`, from which it differs in letter case or a last slash. */
  routesAlike?(context: Context, path: string, plain: string): boolean;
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

/** Before a router has taken its mount point off. `undefined` for headers alone. */
export function urlAsItCame<Context extends object>(
  host: Host<Context>,
  context: Context,
): string | undefined {
  const { url, originalUrl }: AnyRequest & { originalUrl?: string } = host.requestOf(context);
  return originalUrl ?? host.urlOf?.(context) ?? url;
}

/** Whether a router with these rules takes no notice of how the two spellings differ. */
export function overlooks(
  rules: { isCaseSensitive?: boolean; isStrict?: boolean },
  path: string,
  plain: string,
): boolean {
  return (
    !(rules.isStrict && path.length !== plain.length) && !(rules.isCaseSensitive && !path.startsWith(plain))
  );
}

/** The parts of an app that a path reaches, in their order. The routes that take the request come with their parameters. */
export type Reach = [part: object, parameters?: unknown[]][];

/**
 * Whether a spelling takes the plain one's way up to the first route, which answers, and leads to nothing more after it.
 * `/pages/:name` gets both `/pages/about` and `/pages/ABOUT`, but those may be two pages. So that route must also get the same
 * parameters, but for a last slash.
 */
export function isSameReach(spelt: Reach, plain: Reach): boolean {
  const first = plain.findIndex(([, parameters]) => parameters);
  const textOf = (reach: Reach): string | undefined =>
    reach[first]?.[1]?.flat().join('/').replace(/\/+$/, '');
  return (
    plain.slice(0, first + 1 || undefined).every(([part], at) => part === spelt[at]?.[0]) &&
    spelt.every(([part]) => plain.some(([same]) => same === part)) &&
    textOf(spelt) === textOf(plain)
  );
}
