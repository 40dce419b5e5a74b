import type { Context } from 'koa';
import { z } from 'zod';
import { loginShape, newPasswordSchema, passwordSchema } from '../../accounts/credentials.js';
import { login, register } from '../../accounts/login.js';
import { changePassword, reauthenticateByPassword } from '../../accounts/own-password.js';
import { RetokenError } from '../../base/errors.js';
import { line, parseInput } from '../../base/input.js';
import { announcing } from '../../guard/headers.js';
import { proofIn } from '../../guard/proof.js';
import { endOwnSession } from '../../sessions/end/logout.js';
import { openingByProof } from '../../sessions/issue/binding.js';
import { pairOf } from '../../sessions/issue/pair.js';
import { refresh } from '../../sessions/issue/refresh.js';
import { pageOfSessions, pageShape } from '../../sessions/list.js';
import type { Proof } from '../../tokens/presented.js';
import { deliver, deliverKept, receiverShape, tokenToRefresh } from '../cookie.js';
import { type Call, type Route, route } from '../route.js';
import { checkRoutes } from './check.js';
import { invalidateRoute } from './invalidate.js';
import { claimsSchema, deliveredPairSchema, listOf, sessionSchema } from './shapes.js';

const PASSWORD = 'choose-a-password';
const EXAMPLE = { examples: [{ username: 'demo', password: PASSWORD }] };

const retryKeySchema = line(255).optional();

export function retryKeyOf(ctx: Context): string | undefined {
  return parseInput(retryKeySchema, ctx.get('Idempotency-Key') || undefined, 'Idempotency-Key');
}

/** The proof with which a pair is asked for, if there is one. */
export function grantProofOf({ parts, ctx, host, context }: Call<unknown, unknown>): Proof | undefined {
  return ctx.req.headers.dpop === undefined ? undefined : proofIn(parts.settings, host, context);
}

/** The handler of a route that starts a session through `start`. */
function starting(start: typeof login) {
  return async (call: Call<Parameters<typeof login>[1] & Parameters<typeof deliver>[0]['body'], unknown>) => {
    const { parts, body, origin } = call;
    const opening = openingByProof(parts, grantProofOf(call));
    return deliver(call, pairOf(parts, await start(parts, body, origin, opening)));
  };
}

export const authRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/auth/register',
    summary: 'Create an account and log in',
    dialect: 'auth',
    access: 'public',
    headers: ['Retoken-Storage', 'DPoP'],
    body: z.object({ ...loginShape, password: newPasswordSchema, ...receiverShape }).meta(EXAMPLE),
    status: 201,
    response: deliveredPairSchema,
    handle: starting(register),
  }),
  route({
    method: 'POST',
    path: '/auth/login',
    summary: 'Start a session',
    dialect: 'auth',
    access: 'public',
    headers: ['Retoken-Storage', 'DPoP'],
    body: z.object({ ...loginShape, ...receiverShape }).meta(EXAMPLE),
    response: deliveredPairSchema,
    handle: starting(login),
  }),
  route({
    method: 'POST',
    path: '/auth/refresh',
    summary: 'Trade a refresh token for a new pair',
    dialect: 'auth',
    access: 'public',
    headers: ['Idempotency-Key', 'Retoken-Storage', 'DPoP'],
    body: z
      .object({
        refresh_token: z.string().min(1).optional().describe('Required, unless it is in the cookie.'),
        will_report: z.boolean().optional().describe('The client will send `superseded` when that is due.'),
        superseded: z
          .int()
          .optional()
          .describe('From a refusal for a token that is still held. Ends the session.'),
        keep_cookie: z
          .boolean()
          .optional()
          .describe('With a cookie that was set within the last minute: give only an access token.'),
        ...receiverShape,
      })
      .meta({ examples: [{ refresh_token: 'paste-the-refresh-token' }] }),
    response: deliveredPairSchema,
    async handle(call) {
      const { parts, ctx, body, origin } = call;
      const { token, cookieKeys, isNew } = tokenToRefresh(call, body.refresh_token);
      // A browser whose cookie has gone is signed out; any other caller has forgotten the field.
      if (token === undefined && ctx.get('Retoken-Storage') === '') {
        throw new RetokenError('invalid_request', 'refresh_token is required.', { field: 'refresh_token' });
      }
      const { will_report: willReport, superseded } = body;
      const retry = { idempotencyKey: retryKeyOf(ctx), cookieKeys, willReport, superseded };
      const request = { ...retry, proof: grantProofOf(call), isUnsaved: body.keep_cookie && isNew };
      const pair = await refresh(parts, token ?? '', origin, request);
      return pair.refresh_token === token ? deliverKept(call, pair) : deliver(call, pair);
    },
  }),
  invalidateRoute,
  route({
    method: 'POST',
    path: '/auth/reauthenticate',
    summary: 'Give the password again, for a token with a new auth_time',
    dialect: 'auth',
    // Its answer is the only new token, so there is no renewal first.
    access: 'token',
    body: z.object({ password: passwordSchema }).meta({ examples: [{ password: PASSWORD }] }),
    status: 204,
    async handle({ parts, caller, host, context, body, origin }) {
      const token = await reauthenticateByPassword(parts, caller, body.password, origin);
      host.keepHeaders(context, announcing([[parts.settings.renewalHeader, token]]));
    },
  }),
  route({
    method: 'POST',
    path: '/auth/password',
    summary: 'Change the password, and end all other sessions',
    dialect: 'auth',
    access: 'user',
    body: z
      .object({ current_password: passwordSchema, new_password: newPasswordSchema })
      .meta({ examples: [{ current_password: PASSWORD, new_password: 'choose-another-password' }] }),
    status: 204,
    handle: ({ parts, caller, body, origin }) => changePassword(parts, caller.claims, body, origin),
  }),
  route({
    method: 'GET',
    path: '/auth/me',
    summary: "The token's claims",
    dialect: 'auth',
    access: 'user',
    admitsActor: true,
    response: claimsSchema,
    handle: ({ caller }) => caller.user,
  }),
  ...checkRoutes,
  route({
    method: 'GET',
    path: '/auth/sessions',
    summary: "The caller's sessions",
    dialect: 'auth',
    access: 'user',
    admitsActor: true,
    query: z.object(pageShape),
    response: listOf(sessionSchema.extend({ current: z.boolean() })),
    async handle({ parts, caller, query }) {
      const { sub, sid } = caller.claims;
      const { items, next } = await pageOfSessions(parts, { ...query, subject: sub });
      return { items: items.map((session) => ({ ...session, current: session.id === sid })), next };
    },
  }),
  route({
    method: 'DELETE',
    path: '/auth/sessions/:id',
    summary: "End one of the caller's sessions",
    dialect: 'auth',
    access: 'user',
    admitsActor: true,
    status: 204,
    handle: ({ parts, caller, params, origin }) =>
      endOwnSession(parts, caller.claims, params.id ?? '', origin),
  }),
];
