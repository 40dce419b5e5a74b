import { isDeepStrictEqual } from 'node:util';
import type { Context, Middleware } from 'koa';
import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { line, oneOrMany, optionsObject, parseInput } from '../base/input.js';
import { didYouMean } from '../base/text.js';
import { settingError } from '../config/settings.js';
import { declareOwn } from './ahead.js';
import type { Guard } from './guard.js';
import type { AuthState, User } from './options.js';
import { answerPreflight, IGNORED_REFUSAL, isPreflight } from './protect.js';
import { tokenMissing } from './token-source.js';

export interface Requirement {
  /** The user must have one of these. */
  role?: string | readonly string[];
  /** The user must have all of these. A claim that is a list must include the value. */
  claims?: Record<string, unknown>;
  /** All of these must allow it. */
  policy?: string | readonly string[];
}

// `{role: undefined}` and `{role: []}` are refused: a misspelt constant must not open a route.
const names = oneOrMany(line(255)).refine((list) => list.length > 0, 'must not be empty');
const requirementSchema = optionsObject({
  role: names.exactOptional(),
  claims: z
    .record(
      z.string(),
      z.custom((value) => value !== undefined, 'needs a value'),
    )
    .exactOptional(),
  policy: names.exactOptional(),
});

export function requireOf(guard: Guard, requirement: Requirement = {}): Middleware {
  const {
    role,
    claims = {},
    policy = [],
  } = parseInput(requirementSchema, requirement, 'require()', 'invalid_setting');
  const known = new Map(Object.entries(guard.options.policies ?? {}));
  const policies = policy.map((name) => {
    const allows = known.get(name);
    if (!allows)
      throw settingError(
        `There is no policy "${name}" in the option policies.${didYouMean(name, [...known.keys()])}`,
      );
    return { name, allows };
  });

  async function objectionTo(user: User, ctx: Context): Promise<RetokenError | undefined> {
    if (role && !hasAnyRole(user, role)) return lacksRole(role);
    const lacking = Object.keys(claims).find((name) => !satisfies(user[name], claims[name]));
    if (lacking !== undefined)
      return new RetokenError('forbidden', `This needs another value of the claim "${lacking}".`);
    for (const { name, allows } of policies) {
      if (((await allows(user, ctx)) as unknown) !== true)
        return new RetokenError('forbidden', `The policy "${name}" does not allow this.`);
    }
    return undefined;
  }

  return declareOwn(async function requireOfUser(ctx: Context & { [IGNORED_REFUSAL]?: RetokenError }, next) {
    const { user } = ctx.state as Partial<AuthState>;
    if (!user && isPreflight(ctx)) return answerPreflight(ctx);
    const objection = user
      ? await objectionTo(user, ctx)
      : (ctx[IGNORED_REFUSAL] ?? tokenMissing(guard.settings));
    await (objection ? guard.refuse(ctx, objection) : next());
  });
}

export function hasAnyRole(user: User, roles: readonly string[]): boolean {
  // Another middleware may have set the user, with a string here, on which `includes` would match a part.
  return Array.isArray(user.roles) && roles.some((role) => user.roles.includes(role));
}

export function lacksRole(roles: readonly string[]): RetokenError {
  return new RetokenError(
    'forbidden',
    `This needs the role ${roles.map((role) => `"${role}"`).join(' or ')}.`,
  );
}

function satisfies(actual: unknown, wanted: unknown): boolean {
  return isDeepStrictEqual(actual, wanted) || (Array.isArray(actual) && actual.includes(wanted));
}
