import type { Context } from 'koa';
import { type ErrorCode, RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Awaitable } from '../config/hooks.js';
import type { Settings } from '../config/schema.js';
import type { AuthState, GuardOptions, User } from './options.js';
import { prepareError, sendRenewal } from './response.js';
import { cleanToken, headerReader, tokenMissing } from './token-source.js';
import { fieldsHolding, varyWith } from './vary.js';

/** The token that a request goes on with: the one that it carried, or with `renewed` that one's successor. */
export interface Accepted {
  readonly text: string;
  readonly claims: User;
  readonly renewed?: true;
}

/** Throws a `RetokenError` for a token that does not pass. `audiences` is absent unless the route named its own. */
export type Check = (text: string, audiences: readonly string[] | undefined) => Awaitable<Accepted>;

/** Checks by outcome: `accepted`, `renewed`, or the code of the refusal. */
export type Outcomes = Record<'accepted' | 'renewed', number> & Partial<Record<ErrorCode, number>>;

export interface GuardParts {
  settings: Pick<Settings, 'header' | 'scheme' | 'renewalHeader'>;
  options: GuardOptions;
  log: Log;
  check: Check;
  /** Given when two guards share their counts. */
  outcomes?: Outcomes;
}

/** The steps that `protect()`, `require()` and the routes share. */
export interface Guard extends GuardParts {
  outcomes: Outcomes;
  findToken(ctx: Context): Awaitable<string | undefined>;
  /** Checks the request's token and sets `ctx.state`, or throws. Returns no promise unless it has to wait. */
  admit(ctx: Context, audiences?: readonly string[]): Awaitable<User>;
  /** Answers the request with the error. */
  refuse(ctx: Context, error: RetokenError): Promise<void>;
}

export function createGuard(parts: GuardParts): Guard {
  const { settings, options, log, check, outcomes = { accepted: 0, renewed: 0 } } = parts;
  const { getToken, onVerified, onRejected, errorBody } = options;
  const fromHeader = headerReader(settings);

  async function fromHook(ctx: Context): Promise<string | undefined> {
    const found: unknown = await getToken?.(ctx);
    if (found === undefined || found === null) return fromHeader(ctx);
    // A repeated query parameter arrives as an array.
    if (typeof found !== 'string')
      throw new RetokenError('token_malformed', 'Send one access token, as text.');
    const token = cleanToken(found);
    const fields = token && fieldsHolding(ctx.req, token);
    if (fields) varyWith(ctx.res, fields);
    return token;
  }
  const findToken = getToken ? fromHook : fromHeader;

  function checkAndAccept(
    ctx: Context,
    text: string | undefined,
    audiences?: readonly string[],
  ): Awaitable<User> {
    if (text === undefined) throw tokenMissing(settings);
    const checked = check(text, audiences);
    return checked instanceof Promise ? checked.then((token) => accept(ctx, token)) : accept(ctx, checked);
  }

  function accept(ctx: Context, { text, claims, renewed }: Accepted): Awaitable<User> {
    const outcome = renewed ? 'renewed' : 'accepted';
    if (renewed) sendRenewal(ctx.res, settings.renewalHeader, text);
    const state = ctx.state as AuthState;
    state.user = claims;
    state.token = text;
    if (onVerified) return askApp(ctx, claims, outcome);
    outcomes[outcome]++;
    return claims;
  }

  async function askApp(ctx: Context, user: User, outcome: 'accepted' | 'renewed'): Promise<User> {
    if ((await onVerified?.(user, ctx)) === false)
      throw new RetokenError('forbidden', 'The app has refused this user.');
    outcomes[outcome]++;
    return user;
  }

  /** A refusal stands whatever these hooks do. */
  async function tolerating(name: string, hook: () => unknown): Promise<unknown> {
    try {
      return await hook();
    } catch (error) {
      log.error({ error }, `${name} failed.`);
      return undefined;
    }
  }

  return {
    ...parts,
    outcomes,
    findToken,
    admit(ctx, audiences) {
      const found = findToken(ctx);
      return found instanceof Promise
        ? found.then((text) => checkAndAccept(ctx, text, audiences))
        : checkAndAccept(ctx, found, audiences);
    },
    async refuse(ctx, error) {
      await tolerating('onRejected', () => onRejected?.(error, ctx));
      const standard = prepareError(ctx, error, settings.scheme);
      const custom = isRefusal(error)
        ? await tolerating('errorBody', () => errorBody?.(error, ctx))
        : undefined;
      ctx.body = custom ?? standard;
    },
  };
}

/** A verdict on the token or the user, unlike an outage. */
export function isRefusal({ status }: RetokenError): boolean {
  return status === 401 || status === 403;
}

export function countRefusal({ outcomes }: Guard, { code }: RetokenError): void {
  outcomes[code] = (outcomes[code] ?? 0) + 1;
}
