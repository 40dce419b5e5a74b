import { z } from 'zod';
import { isUnauthorized, RetokenError } from '../../base/errors.js';
import { introspect } from '../../sessions/check/introspect.js';
import { revoke } from '../../sessions/end/revoke.js';
import { refresh } from '../../sessions/issue/refresh.js';
import { scopeOf } from '../../tokens/access-token.js';
import { decodeToken } from '../../tokens/claims.js';
import { OAuthError } from '../answer.js';
import { type Route, route } from '../route.js';
import { grantProofOf, retryKeyOf } from './auth.js';
import { claimsSchema, pairSchema } from './shapes.js';
import { asHolder } from '../../changes/commit.js';

/* There is no register of clients. Whoever holds a token may refresh or revoke it, under any `client_id`. */

const grantSchema = z
  .object({
    grant_type: z
      .string()
      .min(1)
      .meta({ enum: ['refresh_token'] }),
    // Required by the handler, so that a request for another grant is told what is really wrong with it.
    refresh_token: z.string().optional(),
    scope: z.unknown().optional().meta({
      type: 'string',
      description: 'Changes nothing. The answer then has the scope of the token, if any.',
    }),
  })
  .meta({ required: ['grant_type', 'refresh_token'] });

const tokenSchema = z.object({
  token: z.string().min(1).describe('An access token, a refresh token or an API token.'),
});

export const oauthRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/oauth/token',
    summary: 'Trade a refresh token for a new pair (RFC 6749)',
    dialect: 'oauth',
    access: 'public',
    headers: ['Idempotency-Key', 'DPoP'],
    body: grantSchema,
    response: pairSchema.extend({ scope: z.string().optional() }),
    async handle(call) {
      const { parts, ctx, headers, body, origin } = call;
      if (body.grant_type !== 'refresh_token') {
        const advice = 'grant_type must be refresh_token. Get the first pair from /auth/login.';
        throw new OAuthError('unsupported_grant_type', new RetokenError('invalid_request', advice));
      }
      if (!body.refresh_token)
        throw new RetokenError('invalid_request', 'refresh_token is required.', { field: 'refresh_token' });
      const request = { idempotencyKey: retryKeyOf(ctx), proof: grantProofOf(call) };
      const pair = await refresh(parts, body.refresh_token, origin, request);
      headers.push(['Pragma', 'no-cache']);
      if (!body.scope) return pair;

      // Section 3.3: silence would mean that the client got the scope that it asked for.
      return { ...pair, scope: scopeOf(decodeToken(pair.access_token).claims) };
    },
  }),
  route({
    method: 'POST',
    path: '/oauth/revoke',
    summary: "End a token's session (RFC 7009)",
    dialect: 'oauth',
    access: 'public',
    body: tokenSchema,
    response: z.object({}),
    async handle({ parts, body: { token }, origin }) {
      try {
        await revoke(parts, { token: token.trim() }, asHolder(origin));
      } catch (error) {
        // Section 2.2: a token that is no good is answered like one that was.
        if (!isUnauthorized(error)) throw error;
      }
      return {};
    },
  }),
  route({
    method: 'POST',
    path: '/oauth/introspect',
    summary: 'Say whether a token is good, and whose it is (RFC 7662)',
    dialect: 'oauth',
    access: 'client',
    body: tokenSchema.extend({
      token_type_hint: z
        .unknown()
        .optional()
        .meta({ type: 'string', description: 'With `access_token`, a refresh token is not active.' }),
    }),
    response: claimsSchema.partial().extend({
      active: z.boolean(),
      token_type: z.enum(['Bearer', 'DPoP', 'refresh_token']).optional(),
      username: z.string().optional(),
    }),
    handle: ({ parts, body }) => introspect(parts, body.token, body.token_type_hint),
  }),
];
