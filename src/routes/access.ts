import type { Context } from 'koa';
import { hasCode, RetokenError } from '../base/errors.js';
import { countRefusal } from '../guard/guard.js';
import { hasAnyRole, lacksRole } from '../guard/insufficient.js';
import { headerReader, tokenMissing } from '../guard/token-source.js';
import { checkWithoutRenewal } from '../sessions/check/without-renewal.js';
import { ROUTES_HOST } from './host.js';
import { admitClient, admitReader, admitVerifier, bearerOf, isKey, KEY_PLACE } from './keys.js';
import type { Access, RouteParts } from './route.js';

const ADMIN_ROLE = 'retoken:admin';

/** Lets the caller in or throws. Gives the name under which audit events record the caller. */
export async function authorize(parts: RouteParts, access: Access, ctx: Context): Promise<string> {
  if (access === 'public' || access === 'optional') return 'user';
  if (access === 'token') return noteSentToken(parts, ctx).then(() => 'user');
  if (access === 'user') return admitUser(parts, ctx).then(() => 'user');
  if (access === 'verifier') return admitVerifier(parts.settings, ctx);
  if (access === 'read' || access === 'client') {
    if (access === 'read') admitReader(parts.settings, ctx);
    else await admitClient(parts.settings, ctx);
    return 'reader';
  }

  const key = bearerOf(ctx.req);
  if (isKey(key, parts.settings.serviceKey)) return 'service key';
  if (isKey(key, parts.settings.readKey))
    throw new RetokenError('forbidden', 'The read key does not open /admin.');

  // Never through `getToken`: if that reads a cookie, a form on another site could act as the admin.
  const text = headerReader(parts.settings)(ctx.req) ?? key;
  if (text === undefined) throw tokenMissing(KEY_PLACE);
  const user = await adminCandidate(parts, text);
  if (access === 'service') throw new RetokenError('forbidden', 'Only the service key opens this route.');
  if (!hasAnyRole(user, [ADMIN_ROLE])) throw lacksRole([ADMIN_ROLE]);
  await parts.guard.vet(ROUTES_HOST, ctx, { text, claims: user });
  return `admin ${user.name} (${user.sub})`;
}

const SENT_TOKEN = Symbol('sent token');

async function noteSentToken({ guard, settings }: RouteParts, ctx: Context): Promise<void> {
  const sent = await guard.findToken(ROUTES_HOST, ctx);
  if (sent === undefined) throw tokenMissing(settings);
  Object.assign(ctx, { [SENT_TOKEN]: sent });
}

/** In a route with the access `token`: the token as it came, which nothing has judged yet. */
export const sentTokenOf = (ctx: Context): string => (ctx as Context & { [SENT_TOKEN]: string })[SENT_TOKEN];

async function admitUser({ guard }: RouteParts, ctx: Context): Promise<void> {
  try {
    await guard.signIn(ROUTES_HOST, ctx);
  } catch (error) {
    if (error instanceof RetokenError) countRefusal(guard, error);
    throw error;
  }
}

async function adminCandidate(parts: RouteParts, token: string) {
  try {
    return await checkWithoutRenewal(parts, token, { audiences: [parts.settings.audience], askStore: true });
  } catch (error) {
    if (!hasCode(error, 'token_malformed')) throw error;
    throw new RetokenError(
      error.code,
      `This is neither the service key (${parts.settings.naming.nameOf('serviceKey')}) nor an access token.`,
    );
  }
}
