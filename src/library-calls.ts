import { z } from 'zod';
import {
  createUser,
  deleteUser,
  newUserSchema,
  updateUser,
  userQuerySchema,
  userUpdateSchema,
} from './accounts/administer.js';
import { loginShape, newPasswordSchema } from './accounts/credentials.js';
import { login } from './accounts/login.js';
import { pageOfAccounts } from './accounts/manage.js';
import { withoutSurplus } from './base/arguments.js';
import { line, optionsObject, parseInput } from './base/input.js';
import type { Origin } from './changes/commit.js';
import { givenProof, proofShape } from './guard/proof.js';
import { cleanToken, tokenMissing } from './guard/token-source.js';
import type { ApiTokenCalls, SessionCalls, UserCalls } from './library-types.js';
import type { RouteParts } from './routes/route.js';
import { revoke, revokeSchema } from './sessions/end/revoke.js';
import { jktSchema, openingByKey } from './sessions/issue/binding.js';
import { ipSchema, userAgentSchema } from './sessions/issue/device.js';
import { pairOf } from './sessions/issue/pair.js';
import { reauthenticate } from './sessions/issue/reauthenticate.js';
import { refresh } from './sessions/issue/refresh.js';
import { issue, issueSchema } from './sessions/issue/vouch.js';
import { listQuerySchema, pageOfSessions } from './sessions/list.js';
import {
  sessionUpdateSchema,
  updateSession,
  userChanged,
  userChangeSchema,
} from './sessions/profile/update.js';
import { subjectSchema } from './tokens/claims.js';
import { warnOfUnsetAudience } from './trust/claims.js';
import { resetTtlSchema, createResetToken, resetPassword } from './accounts/reset.js';
import {
  createApiToken,
  apiTokenSchema,
  pageOfApiTokens,
  apiTokenQuerySchema,
  revokeApiToken,
} from './sessions/api-tokens.js';
import { impersonationSchema, impersonate } from './sessions/impersonate.js';

/* Each call checks its arguments, and calls the use case that its route calls. */

const APP: Origin = { actor: 'app' };

/** By its shape, since it may come from another realm. */
const isSignal = (value: unknown): boolean => typeof (value as AbortSignal | null)?.aborted === 'boolean';

const refreshOptionsSchema = optionsObject({ idempotencyKey: line(255).optional(), ...proofShape });
export const deviceShape = {
  ip: ipSchema,
  userAgent: userAgentSchema,
  signal: z.custom<AbortSignal>(isSignal, 'must be an AbortSignal').optional(),
};
export const loginSchema = optionsObject({ ...loginShape, ...deviceShape });
const pairSchemas = {
  issue: optionsObject({ ...issueSchema.shape, jkt: jktSchema }),
  login: optionsObject({ ...loginSchema.shape, jkt: jktSchema }),
  impersonate: optionsObject({
    ...impersonationSchema.shape,
    jkt: jktSchema,
    ip: ipSchema,
    userAgent: userAgentSchema,
  }),
};
const exceptSchema = optionsObject({ except: line(255).optional() });
const resetOptionsSchema = optionsObject({ ttl: resetTtlSchema });
const deviceSchema = optionsObject({ ip: ipSchema, userAgent: userAgentSchema });
const ownerSchema = optionsObject({ subject: subjectSchema.exactOptional() });
const valuesSchema = optionsObject(userChangeSchema.omit({ subject: true }).shape);

/** What the app says of the device wins over what is known of it. */
export function originWith(known: Origin, given: z.output<z.ZodObject<typeof deviceShape>>): Origin {
  const { ip = known.ip, userAgent = known.userAgent, signal } = given;
  return { ...known, ip, userAgent, isGone: signal ? () => signal.aborted : known.isGone };
}

/** A loop over pages may start with the `null` that it ends with. */
const fromStart = <Query extends { after?: string | null }>(query: Query): Query =>
  query?.after === null ? { ...query, after: undefined } : query;

export function sessionCalls(parts: RouteParts): SessionCalls {
  // A hook that revokes or changes its own user does not fail the login that it is checking.
  const app = (): Origin => ({ ...APP, ...parts.authenticator?.caller() });
  const calls: SessionCalls = {
    async issue(request) {
      const { jkt, ...given } = parseInput(pairSchemas.issue, request, 'issue()');
      warnOfUnsetAudience(parts.warnOnce, request, 'issue()');
      return pairOf(parts, await issue(parts, given, APP, openingByKey(parts, jkt)));
    },
    async login(request) {
      const { jkt, ...given } = parseInput(pairSchemas.login, request, 'login()');
      return pairOf(parts, await login(parts, given, originWith(APP, given), openingByKey(parts, jkt)));
    },
    async impersonate(request) {
      const { jkt, ip, userAgent, ...given } = parseInput(pairSchemas.impersonate, request, 'impersonate()');
      return pairOf(
        parts,
        await impersonate(parts, given, { ...APP, ip, userAgent }, openingByKey(parts, jkt)),
      );
    },
    async refresh(refreshToken, options = {}) {
      const { idempotencyKey, ...given } = parseInput(refreshOptionsSchema, options, 'refresh()');
      const proof = givenProof(given, 'POST');
      return refresh(parts, parseInput(z.string(), refreshToken, 'refreshToken'), APP, {
        idempotencyKey,
        proof,
      });
    },
    async reauthenticate(accessToken) {
      const text = cleanToken(parseInput(z.string(), accessToken, 'accessToken'));
      if (text === undefined) throw tokenMissing(parts.settings);
      return { access_token: await reauthenticate(parts, text, APP) };
    },
    sessions: async (query = {}) =>
      pageOfSessions(parts, parseInput(listQuerySchema, fromStart(query), 'sessions()')),
    updateSession: async (id, update) =>
      updateSession(
        parts,
        parseInput(line(255), id, 'id'),
        parseInput(sessionUpdateSchema, update, 'updateSession()'),
        APP,
      ),
    async userChanged(subject, values = {}) {
      const given = parseInput(valuesSchema, values, 'userChanged()');
      return userChanged(parts, { ...given, subject: parseInput(subjectSchema, subject, 'subject') }, app());
    },
    revoke: async (request) => ({
      revoked: await revoke(parts, parseInput(revokeSchema, request, 'revoke()'), app()),
    }),
  };
  return withoutSurplus(calls, {
    issue: 'each',
    login: 'each',
    impersonate: 'each',
    refresh: 2,
    reauthenticate: 1,
    sessions: 'each',
    updateSession: 2,
    userChanged: 2,
    revoke: 'each',
  });
}

export function userCalls(parts: RouteParts): UserCalls {
  const idOf = (id: unknown): string => parseInput(subjectSchema, id, 'id');
  const calls: UserCalls = {
    get: async (user) => (await pageOfAccounts(parts, { user: idOf(user), limit: 1 })).items[0] ?? null,
    list: async (query = {}) =>
      pageOfAccounts(parts, parseInput(userQuerySchema, fromStart(query), 'users.list()')),
    create: async (fields) => createUser(parts, parseInput(newUserSchema, fields, 'users.create()'), APP),
    async update(id, fields, options = {}) {
      const { except } = parseInput(exceptSchema, options, 'users.update()');
      return updateUser(parts, idOf(id), parseInput(userUpdateSchema, fields, 'users.update()'), APP, except);
    },
    delete: async (id) => deleteUser(parts, idOf(id), APP),
    async resetToken(user, options = {}) {
      const { ttl } = parseInput(resetOptionsSchema, options, 'users.resetToken()');
      // It comes from a form, and what can be no name is nobody's.
      const name = parseInput(z.union([z.string(), z.int()], 'must be an id or a username'), user, 'user');
      const { data } = subjectSchema.safeParse(typeof name === 'string' ? name.trim() : name);
      return (data && (await createResetToken(parts, data, ttl, APP))?.token) ?? null;
    },
    async resetPassword(token, password, device = {}) {
      const origin = originWith(APP, parseInput(deviceSchema, device, 'users.resetPassword()'));
      return resetPassword(parts, token, parseInput(newPasswordSchema, password, 'password'), origin);
    },
  };
  return withoutSurplus(
    calls,
    { get: 'each', list: 1, create: 'each', update: 3, delete: 'each', resetToken: 2, resetPassword: 3 },
    'users.',
  );
}

export function apiTokenCalls(parts: RouteParts): ApiTokenCalls {
  const calls: ApiTokenCalls = {
    create: async (request) =>
      createApiToken(parts, parseInput(apiTokenSchema, request, 'apiTokens.create()'), APP),
    list: async (query = {}) =>
      pageOfApiTokens(parts, parseInput(apiTokenQuerySchema, fromStart(query), 'apiTokens.list()')),
    async revoke(id, owner = {}) {
      const { subject } = parseInput(ownerSchema, owner, 'apiTokens.revoke()');
      await revokeApiToken(parts, parseInput(line(255), id, 'id'), APP, subject);
    },
  };
  return withoutSurplus(calls, { create: 'each', list: 'each', revoke: 2 }, 'apiTokens.');
}
