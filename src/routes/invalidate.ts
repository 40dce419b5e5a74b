import { z } from 'zod';
import { tokenMissing } from '../middleware/token-source.js';
import { endSessions } from '../sessions/end.js';
import { examine } from '../sessions/examine.js';
import { invalidGrant } from '../sessions/refusals.js';
import { revokeAccessToken, revokeSubject, sessionIdOfToken } from '../sessions/revoke.js';
import { parseRefreshToken } from '../tokens/refresh-token.js';
import { decodeToken } from '../tokens/decode.js';
import { clearCookies, refreshTokenInCookie, sessionIdInCookie } from './cookie.js';
import { type Call, route } from './route.js';

const bodySchema = z.object({
  refresh_token: z.string().min(1).optional(),
  scope: z.enum(['session', 'token', 'all']).default('session'),
});

type Invalidation = Call<z.output<typeof bodySchema>, unknown>;

export const invalidateRoute = route({
  method: 'POST',
  path: '/auth/invalidate',
  summary: 'Log out: end this session, revoke this token, or end all sessions',
  // It takes tokens that a protected route would refuse, and never renews one, so it does its own checking.
  access: 'optional',
  headers: ['Retoken-Storage'],
  body: bodySchema.meta({ examples: [{ scope: 'session' }] }),
  status: 204,
  async handle(call) {
    const { parts, ctx, body, origin } = call;
    const accessToken = await parts.guard.findToken(ctx);
    if (body.scope === 'session') return logOut(call, accessToken);
    if (accessToken === undefined) throw tokenMissing(parts.settings);
    if (body.scope === 'token') return revokeAccessToken(parts, accessToken, origin);

    const { sub } = await examine(parts, accessToken, { audiences: 'any', allowGrace: true });
    await parts.commit(origin, (change) => revokeSubject(change, sub, 'logged out everywhere'));
    clearCookies(call);
  },
});

async function logOut(call: Invalidation, accessToken: string | undefined): Promise<void> {
  const { parts, ctx, body, origin } = call;
  // The access token goes before the cookie: a logout that was held back offline must not end a later login.
  const token = body.refresh_token ?? accessToken ?? refreshTokenInCookie(ctx);
  if (token === undefined) throw tokenMissing(parts.settings);

  // Each kind of token counts only in its own place.
  if (token === accessToken && token !== body.refresh_token) decodeToken(token);
  else if (!parseRefreshToken(token)) throw invalidGrant();

  const id = await sessionIdOfToken(parts, token);
  await parts.commit(origin, (change) => endSessions(change, [{ id }], 'logged out'));
  if (sessionIdInCookie(ctx) === id) clearCookies(call);
}
