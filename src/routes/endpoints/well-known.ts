import type { Context } from 'koa';
import { z } from 'zod';
import { RetokenError } from '../../base/errors.js';
import { PROOF_ALGORITHMS } from '../../tokens/proofs/read.js';
import { type Call, type Route, route } from '../route.js';

export const DISCOVERY_PATH = '/.well-known/oauth-authorization-server';

const names = z.array(z.string());

const discoveryRoute = route({
  method: 'GET',
  path: DISCOVERY_PATH,
  summary: 'Where the OAuth routes and the keys are (RFC 8414)',
  dialect: 'plain',
  access: 'public',
  response: z.object({
    issuer: z.string(),
    jwks_uri: z.url(),
    token_endpoint: z.url(),
    revocation_endpoint: z.url(),
    introspection_endpoint: z.url(),
    grant_types_supported: names,
    response_types_supported: names,
    subject_types_supported: names,
    id_token_signing_alg_values_supported: names,
    token_endpoint_auth_methods_supported: names,
    revocation_endpoint_auth_methods_supported: names,
    introspection_endpoint_auth_methods_supported: names,
    dpop_signing_alg_values_supported: names.optional(),
  }),
  handle(call) {
    const base = baseOf(call);
    return {
      issuer: call.parts.accessTokens.issuer,
      jwks_uri: `${base}/.well-known/jwks.json`,
      token_endpoint: `${base}/oauth/token`,
      revocation_endpoint: `${base}/oauth/revoke`,
      introspection_endpoint: `${base}/oauth/introspect`,
      grant_types_supported: ['refresh_token'],
      // OpenID libraries require these, although there is no authorization endpoint and no ID token.
      response_types_supported: ['none'],
      subject_types_supported: ['public'],
      // They verify access tokens by this list, and read it once. So it has both, and a change needs no restart of theirs.
      id_token_signing_alg_values_supported: ['ES256', 'RS256'],
      token_endpoint_auth_methods_supported: ['none'],
      revocation_endpoint_auth_methods_supported: ['none'],
      introspection_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post', 'Bearer'],
      ...(call.parts.settings.dpop !== 'off' && { dpop_signing_alg_values_supported: PROOF_ALGORITHMS }),
    };
  },
});

export const wellKnownRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/.well-known/jwks.json',
    summary: 'The public keys that verify access tokens (RFC 7517)',
    dialect: 'plain',
    access: 'public',
    response: z.object({
      keys: z.array(z.looseObject({ kty: z.string(), kid: z.string(), alg: z.string() })),
    }),
    async handle({ parts, headers }) {
      await parts.follower.catchUp();
      headers.push(['Cache-Control', 'public, max-age=60']);
      return parts.keyring.jwks(parts.clock());
    },
  }),
  discoveryRoute,
  {
    ...discoveryRoute,
    path: '/.well-known/openid-configuration',
    summary: 'The same document, where most JWT libraries look for it (RFC 8414, section 5)',
  },
];

/** Section 3.1 puts the path of an issuer after the well-known name, and so outside any prefix. */
export function discoveryPathFor(issuer: string): string | undefined {
  const path = webUrlOf(issuer)?.pathname.replace(/\/$/, '') ?? '';
  return /^(\/[\w.~-]+)+$/.test(path) ? DISCOVERY_PATH + path : undefined;
}

function baseOf({ parts, ctx, headers, prefix }: Call<unknown, unknown>): string {
  const issuer = webUrlOf(parts.accessTokens.issuer);
  // Only the request can tell where a mere name is served. That answer keeps its `no-store`: the caller wrote Host.
  if (!issuer) return originOf(ctx, parts.settings.trustProxy > 0) + prefix;

  headers.push(['Cache-Control', 'public, max-age=300']);
  const path = issuer.pathname.replace(/\/$/, '');
  return issuer.origin + path + withoutOverlap(path, prefix);
}

/** The issuer's path may end with the prefix, or with its first part. */
function withoutOverlap(path: string, prefix: string): string {
  const segments = prefix.match(/\/[^/]*/g) ?? [];
  const last = segments.findLastIndex((_, index) =>
    path.toLowerCase().endsWith(
      segments
        .slice(0, index + 1)
        .join('')
        .toLowerCase(),
    ),
  );
  return segments.slice(last + 1).join('');
}

function originOf(ctx: Context, behindProxy: boolean): string {
  const forwarded = (name: string) => (behindProxy ? ctx.get(name).split(',').at(-1)?.trim() : '');
  const scheme = forwarded('X-Forwarded-Proto') || ctx.protocol;
  const url = webUrlOf(`${scheme}://${forwarded('X-Forwarded-Host') || ctx.host}`);
  if (!url) throw new RetokenError('invalid_request', 'The Host header must name a host.');
  return url.origin;
}

function webUrlOf(text: string): URL | null {
  return /^https?:\/\//i.test(text) ? URL.parse(text) : null;
}
