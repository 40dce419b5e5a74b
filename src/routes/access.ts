import { hasCode, RetokenError } from '../base/errors.js';
import { countRefusal } from '../guard/guard.js';
import { urlAsItCame } from '../guard/host.js';
import { hasAnyRole, lacksRole } from '../guard/insufficient.js';
import { type AnyRequest, askedAbout } from '../guard/request.js';
import { refuseIfCrossSite } from '../guard/site.js';
import { tokenMissing } from '../guard/token-source.js';
import { judgeHolder, verifySignature } from '../sessions/check/in-memory.js';
import { refuseIfImpersonated } from '../sessions/refusals.js';
import { refuseApiToken } from '../tokens/api-scope.js';
import type { AccessClaims } from '../tokens/claims.js';
import type { Presented } from '../tokens/presented.js';
import { admitClient, admitReader, admitVerifier, bearerOf, isKey, KEY_PLACE } from './keys.js';
import type { Callers, Exchange, Route, RouteParts } from './route.js';

const ADMIN_ROLE = 'retoken:admin';

/** `actor` is the name under which audit events record the caller. */
interface Admission {
  actor: string;
  caller?: Callers[keyof Callers];
}

/** Lets the caller in, or throws. */
export async function admit(parts: RouteParts, route: Route, exchange: Exchange): Promise<Admission> {
  const { ctx, host, context } = exchange;
  const { access } = route;
  if (!route.apiScope && /^\/(auth|admin)\//.test(route.path))
    refuseApiToken(parts.guard.readHeader(ctx.req) ?? bearerOf(ctx.req));
  if (access === 'own site') refuseIfCrossSite(ctx.req, parts.settings);
  if (access === 'public' || access === 'own site' || access === 'optional') return { actor: 'user' };
  if (access === 'token') return { actor: 'user', caller: await sentToken(parts, exchange) };
  if (access === 'user') return { actor: 'user', caller: await signedIn(parts, route, exchange, ctx.req) };
  if (access === 'proxied') {
    const request = askedAbout(ctx.req, urlAsItCame(host, context) ?? '');
    return { actor: 'user', caller: await signedIn(parts, route, exchange, request) };
  }
  if (access === 'verifier') return { actor: admitVerifier(parts.settings, ctx) };
  if (access === 'read' || access === 'client') {
    if (access === 'read') admitReader(parts.settings, ctx);
    else await admitClient(parts.settings, ctx);
    return { actor: 'reader' };
  }

  const key = bearerOf(ctx.req);
  if (isKey(key, parts.settings.serviceKey)) {
    if (access !== 'admin token') return { actor: 'service key' };
    throw new RetokenError(
      'forbidden',
      "The service key is nobody, and does not open this route. Send an admin's access token.",
    );
  }
  if (isKey(key, parts.settings.readKey))
    throw new RetokenError('forbidden', 'The read key does not open /admin.');

  // Never through `getToken`: if that reads a cookie, a form on another site could act as the admin.
  const text = parts.guard.readHeader(ctx.req) ?? key;
  if (text === undefined) throw tokenMissing(KEY_PLACE);
  const accepted = await adminCandidate(parts, {
    credential: text,
    proof: parts.guard.proofFor(host, context, text),
  });
  const user = accepted.claims;
  refuseIfImpersonated(user);
  if (access === 'service') throw new RetokenError('forbidden', 'Only the service key opens this route.');
  if (!hasAnyRole(user, [ADMIN_ROLE])) throw lacksRole([ADMIN_ROLE]);
  await parts.guard.vet(host, context, accepted);
  return { actor: `admin ${user.name} (${user.sub})`, caller: user };
}

async function sentToken(parts: RouteParts, { host, context }: Exchange): Promise<string> {
  const credential = await parts.guard.findToken(host, context);
  if (credential === undefined) throw tokenMissing(parts.settings);
  refuseApiToken(credential);
  const proof = parts.guard.proofFor(host, context, credential);
  judgeHolder(parts, await verifySignature(parts, credential), { credential, proof });
  return credential;
}

async function signedIn(
  { guard }: RouteParts,
  route: Route,
  { ctx, host, context }: Exchange,
  request: AnyRequest,
): Promise<Callers['user']> {
  try {
    const claims = (await guard.signIn(
      host,
      context,
      { apiScope: () => route.apiScope?.(ctx) },
      request,
    )) as AccessClaims;
    if (!route.admitsActor) refuseIfImpersonated(claims);
    return { claims, user: host.userOf(context) ?? claims };
  } catch (error) {
    if (error instanceof RetokenError) countRefusal(guard, error);
    throw error;
  }
}

async function adminCandidate(parts: RouteParts, presented: Presented) {
  try {
    return await parts.check({ ...presented, askStore: true });
  } catch (error) {
    if (!hasCode(error, 'token_malformed')) throw error;
    throw new RetokenError(
      error.code,
      `This is neither the service key (${parts.settings.naming.nameOf('serviceKey')}) nor an access token.`,
    );
  }
}
