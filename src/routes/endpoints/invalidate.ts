import { z } from 'zod';
import { RetokenError } from '../../base/errors.js';
import { refuseIfCrossSite } from '../../guard/site.js';
import { cleanToken, tokenMissing } from '../../guard/token-source.js';
import { logOut, logOutEverywhere, logOutOthers, sessionToLogOut } from '../../sessions/end/logout.js';
import { revokeAccessToken } from '../../sessions/end/revoke.js';
import { decodeToken } from '../../tokens/claims.js';
import { parseRefreshToken } from '../../tokens/session-secret.js';
import { type LogoutScope, signOut, winningCookie } from '../cookie-session.js';
import { clearCookies, senderShape, tokenToLogOut } from '../cookie.js';
import { type Call, route } from '../route.js';
import { refuseApiToken } from '../../tokens/api-scope.js';

// Other fields are let be, since a logout should not fail for a client's habits, unless they ask for more to end.
const scopeSchema = z
  .enum(['session', 'token', 'all', 'others'])
  .optional()
  .describe('`session`, unless given.');
const querySchema = z.looseObject({ scope: scopeSchema });
const bodySchema = z.looseObject({
  refresh_token: z.string().min(1).optional(),
  access_token: z.string().nullish().describe('In place of the header, for callers that cannot set one.'),
  scope: scopeSchema,
  ...senderShape,
});

type Invalidation = Call<z.output<typeof bodySchema>, z.output<typeof querySchema>>;

export const invalidateRoute = route({
  method: 'POST',
  path: '/auth/invalidate',
  summary: 'Log out: end this session, revoke this token, or end all sessions or all the others',
  dialect: 'auth',
  // It takes tokens that a protected route would refuse, and never renews one, so it does its own checking.
  access: 'optional',
  headers: ['Retoken-Storage'],
  query: querySchema,
  body: bodySchema.meta({ examples: [{ scope: 'session' }] }),
  status: 204,
  async handle(call) {
    const { parts, origin } = call;
    const scope = scopeOf(call);
    const accessToken = await accessTokenOf(call, scope);
    if (accessToken === undefined && scope !== 'token' && goesBySessionCookie(call))
      return endCookieSession(call, scope);
    if (scope === 'session') return endSession(call, accessToken);
    if (accessToken === undefined) throw tokenMissing(parts.settings);
    if (scope === 'token') return revokeAccessToken(parts, accessToken, origin);

    // These reach beyond the token's own session, so it must be one that a protected route would take.
    const proof = parts.guard.proofFor(call.host, call.context, accessToken);
    const accepted = await parts.check({
      credential: accessToken,
      proof,
      anyAudience: true,
      allowGrace: true,
    });
    await parts.guard.vet(call.host, call.context, accepted);
    const { claims } = accepted;
    if (scope === 'others') return logOutOthers(parts, claims, origin);
    await logOutEverywhere(parts, claims, origin);
    clearCookies(call, claims.sid, { whichever: true });
  },
});

/** Not for the browser client, whose logout is for the pair that it had, whatever cookie a later login has set. */
function goesBySessionCookie({ parts, ctx, body }: Invalidation): boolean {
  const isForPair = body.refresh_token !== undefined || ctx.get('Retoken-Storage') !== '';
  return !isForPair && !!parts.guard.cookie && winningCookie(parts, ctx.req) !== undefined;
}

async function endCookieSession(call: Invalidation, scope: LogoutScope): Promise<void> {
  const { parts, ctx, host, context, origin } = call;
  refuseIfCrossSite(ctx.req, parts.settings);
  const { headers } = await signOut(parts, ctx.req, origin, scope, (user) =>
    parts.guard.vet(host, context, user),
  );
  call.headers.push(...headers);
}

async function accessTokenOf(
  { parts, host, context, body }: Invalidation,
  scope: string,
): Promise<string | undefined> {
  const [sent, inBody] = [await parts.guard.findToken(host, context), cleanToken(body.access_token ?? '')];
  for (const token of [sent, inBody]) refuseApiToken(token);
  if (sent === undefined || inBody === undefined || sent === inBody) return sent ?? inBody;
  // Whichever were chosen, 204 would say that the other had been dealt with.
  if (scope !== 'token' && decodeToken(sent).claims.sid === decodeToken(inBody).claims.sid) return sent;
  throw new RetokenError('invalid_request', 'The header and access_token hold different tokens. Send one.');
}

function scopeOf(call: Invalidation): NonNullable<z.output<typeof scopeSchema>> {
  const { body, query } = call;
  if (body.scope && query.scope && body.scope !== query.scope)
    throw new RetokenError('invalid_request', 'scope has one value in the query and another in the body.');
  const scope = body.scope ?? query.scope ?? 'session';
  if (scope !== 'all' && fieldsOf(call).some(asksForAll))
    throw new RetokenError('invalid_request', 'To end all sessions, send scope=all, spelt just so.');
  if (['session', 'token'].includes(scope) && fieldsOf(call).some((field) => namesScope(field, 'others')))
    throw new RetokenError('invalid_request', 'To end the other sessions, send scope=others, spelt just so.');
  return scope;
}

/** Each name with its value as JSON. */
function fieldsOf({ body, query }: Invalidation): [string, string][] {
  return [body, query]
    .flatMap((fields) => Object.entries(fields))
    .map(([name, value]) => [name, JSON.stringify(value ?? null)]);
}

/** `Scope=all`, `scopes[]=all`, `{"data": {"scope": "all"}}` and their like. */
function namesScope([name, value]: [string, string], scope: string): boolean {
  return new RegExp(`scope[^:]*:\\[?"${scope}"`, 'i').test(`${name}:${value}`);
}

/** Also `all=true`, `logoutAll=1` and their like. */
function asksForAll([name, value]: [string, string]): boolean {
  if (namesScope([name, value], 'all')) return true;
  const isFlag = /^(log|sign)?(out)?(all(devices|sessions)?|everywhere)$/i.test(name.replace(/[_-]/g, ''));
  return isFlag && !/^"?(false|0|null)"?$/i.test(value);
}

async function endSession(call: Invalidation, accessToken: string | undefined): Promise<void> {
  const { parts, body, origin } = call;
  const cookie = tokenToLogOut(call);
  const id = await sessionToLogOut(parts, { refreshToken: body.refresh_token, accessToken, cookie });
  if (id === undefined) throw tokenMissing(parts.settings);
  if (fieldsOf(call).some(([, value]) => (parseRefreshToken(value.slice(1, -1))?.sessionId ?? id) !== id))
    throw new RetokenError('invalid_request', 'Send the refresh token in the body, as refresh_token.');

  await logOut(parts, id, origin);
  clearCookies(call, id);
}
