import type { Context } from 'koa';
import { type ErrorCode, RetokenError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Awaitable } from '../config/hooks.js';
import type { Settings } from '../config/schema.js';
import type { AuthState, GuardOptions, User } from './options.js';
import { prepareError, sendRenewal } from './response.js';
import { cleanToken, headerReader, tokenMissing } from './token-source.js';

/** A token that passed. If its `text` is not the one that was checked, it is a renewal. */
export interface Accepted {
  readonly text: string;
  readonly claims: User;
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
  outcomes: Outcomes;
}

/** The steps that `protect()`, `require()` and the routes share. */
export interface Guard extends GuardParts {
  findToken(ctx: Context): Awaitable<string | undefined>;
  /** Checks the request's token and sets `ctx.state`, or throws. Returns no promise unless it has to wait. */
  admit(ctx: Context, audiences?: readonly string[]): Awaitable<User>;
  /** Answers the request with the error. */
  refuse(ctx: Context, error: RetokenError): Promise<void>;
}

export function createGuard(parts: GuardParts): Guard {
  const { settings, options, log, check, outcomes } = parts;
  const { getToken, onVerified, onRejected, errorBody } = options;
  const fromHeader = headerReader(settings);

  async function fromHook(ctx: Context): Promise<string | undefined> {
    const found: unknown = await getToken?.(ctx);
    if (found === undefined || found === null) return fromHeader(ctx);
    // A repeated query parameter arrives as an array.
    if (typeof found !== 'string')
      throw new RetokenError('token_malformed', 'Send one access token, as text.');
    return cleanToken(found);
  }
  const findToken = getToken ? fromHook : fromHeader;

  function checkAndAccept(
    ctx: Context,
    text: string | undefined,
    audiences?: readonly string[],
  ): Awaitable<User> {
    if (text === undefined) throw tokenMissing(settings);
    const checked = check(text, audiences);
    return checked instanceof Promise
      ? checked.then((token) => accept(ctx, text, token))
      : accept(ctx, text, checked);
  }

  function accept(ctx: Context, sent: string, { text, claims }: Accepted): Awaitable<User> {
    if (text === sent) {
      outcomes.accepted++;
    } else {
      outcomes.renewed++;
      sendRenewal(ctx.res, settings.renewalHeader, text);
    }
    const state = ctx.state as AuthState;
    state.user = claims;
    state.token = text;
    return onVerified ? askApp(ctx, claims) : claims;
  }

  async function askApp(ctx: Context, user: User): Promise<User> {
    if ((await onVerified?.(user, ctx)) === false)
      throw new RetokenError('forbidden', 'The app has refused this user.');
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
      const isOurs = error.status !== 401 && error.status !== 403;
      ctx.body =
        (isOurs ? undefined : await tolerating('errorBody', () => errorBody?.(error, ctx))) ?? standard;
    },
  };
}

export function countRefusal({ outcomes }: Guard, { code }: RetokenError): void {
  outcomes[code] = (outcomes[code] ?? 0) + 1;
}
