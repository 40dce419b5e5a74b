import { z } from 'zod';
import { newPasswordSchema } from '../../accounts/credentials.js';
import { createResetToken, resetPassword, resetTtlSchema } from '../../accounts/reset.js';
import { RetokenError } from '../../base/errors.js';
import { idOrText, optionsObject } from '../../base/input.js';
import { MINUTE, toSeconds } from '../../base/time.js';
import type { Settings } from '../../config/schema.js';
import { NotRecent } from '../../guard/insufficient.js';
import { isRecent } from '../../guard/require.js';
import {
  createOwnApiToken,
  ownApiTokenSchema,
  pageOfApiTokens,
  revokeApiToken,
} from '../../sessions/api-tokens.js';
import { impersonate, impersonationShape } from '../../sessions/impersonate.js';
import { jktSchema, openingByKey } from '../../sessions/issue/binding.js';
import { pairOf } from '../../sessions/issue/pair.js';
import { pageShape } from '../../sessions/list.js';
import { type Route, route } from '../route.js';
import { apiTokenViewSchema, listOf, newApiTokenSchema, pairSchema } from './shapes.js';

/** A token outlives every logout, so a session that has only been left open, or copied, must not make one. */
const RECENTLY = 15 * MINUTE;

const apiTokenRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/auth/api-tokens',
    summary: 'Make an API token, within 15 minutes of a login or a reauthentication',
    dialect: 'auth',
    access: 'user',
    body: ownApiTokenSchema.meta({ examples: [{ name: 'nightly export', scopes: ['orders:read'] }] }),
    status: 201,
    response: newApiTokenSchema,
    handle({ parts, caller, body, origin }) {
      if (!isRecent(parts.guard, caller.claims, RECENTLY)) throw new NotRecent(toSeconds(RECENTLY));
      return createOwnApiToken(parts, caller.claims, body, origin);
    },
  }),
  route({
    method: 'GET',
    path: '/auth/api-tokens',
    summary: "The caller's API tokens",
    dialect: 'auth',
    access: 'user',
    admitsActor: true,
    query: z.object(pageShape),
    response: listOf(apiTokenViewSchema),
    handle: ({ parts, caller, query }) => pageOfApiTokens(parts, { ...query, subject: caller.claims.sub }),
  }),
  route({
    method: 'DELETE',
    path: '/auth/api-tokens/:id',
    summary: "End one of the caller's API tokens",
    dialect: 'auth',
    access: 'user',
    status: 204,
    handle: ({ parts, caller, params, origin }) =>
      revokeApiToken(parts, params.id ?? '', origin, caller.claims.sub),
  }),
];

const impersonateRoute = route({
  method: 'POST',
  path: '/admin/impersonate',
  summary: 'Start a session in which the caller acts as a user',
  dialect: 'admin',
  access: 'admin token',
  body: optionsObject({
    ...impersonationShape,
    jkt: jktSchema.describe("The thumbprint of the client's key, to which the session is bound."),
  }).meta({ examples: [{ subject: 'user-1', reason: 'ticket 4711' }] }),
  status: 201,
  response: pairSchema,
  async handle({ parts, caller, body: { jkt, ...request }, origin }) {
    return pairOf(
      parts,
      await impersonate(parts, { ...request, actor: caller }, origin, openingByKey(parts, jkt)),
    );
  },
});

const resetTokenRoute = route({
  method: 'POST',
  path: '/admin/reset-tokens',
  summary: "Make a token with which an account's password can be set once",
  dialect: 'admin',
  access: 'admin',
  body: optionsObject({ user: idOrText(255).describe('An id or a username.'), ttl: resetTtlSchema }).meta({
    examples: [{ user: 'demo' }],
  }),
  status: 201,
  response: z.object({ token: z.string(), expires_at: z.iso.datetime() }),
  async handle({ parts, body, origin }) {
    const made = await createResetToken(parts, body.user, body.ttl, origin);
    if (!made) throw new RetokenError('not_found', 'No account has that id or username.', { field: 'user' });
    return made;
  },
});

const resetRoute = route({
  method: 'POST',
  path: '/auth/reset',
  summary: "Set a password with a reset token, and end the user's sessions and API tokens",
  dialect: 'auth',
  access: 'public',
  body: z
    .object({ token: z.string(), password: newPasswordSchema })
    .meta({ examples: [{ token: 'paste-the-reset-token', password: 'choose-another-password' }] }),
  status: 204,
  handle: ({ parts, body, origin }) => resetPassword(parts, body.token, body.password, origin),
});

/** The routes that `EXTRA_ROUTES` turns on, by the group of `routes({only})` that they join. */
export function extraRoutes({ extraRoutes: names = [] }: Settings): Record<'auth' | 'admin', Route[]> {
  const named = (name: (typeof names)[number], ...routes: Route[]): Route[] =>
    names.includes(name) ? routes : [];
  return {
    auth: [...named('api-tokens', ...apiTokenRoutes), ...named('reset', resetRoute)],
    admin: [...named('impersonation', impersonateRoute), ...named('reset', resetTokenRoute)],
  };
}
