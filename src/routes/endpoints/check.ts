import { parse, type ParsedUrlQuery, unescape } from 'node:querystring';
import type { Context } from 'koa';
import { z } from 'zod';
import { RetokenError } from '../../base/errors.js';
import { line, oneOrMany, parseInput } from '../../base/input.js';
import type { Guard } from '../../guard/guard.js';
import { hasAnyRole, lacksRole } from '../../guard/insufficient.js';
import { leadsBack, localPath, wantsPage, withQuery } from '../../guard/redirect.js';
import { type Call, type Route, route } from '../route.js';

const querySchema = z.object({
  role: oneOrMany(line(255)).optional().describe('The user must have one of these.'),
});

const responseHeaders = {
  'X-Auth-Subject': 'The subject, percent-encoded where need be.',
  'X-Auth-Roles': 'The roles, each percent-encoded where need be, with commas between them.',
  'X-Auth-By': '`cookie`, if the request has no token and the session cookie is on.',
};

export const checkRoutes: Route[] = [
  route({
    method: 'ALL',
    path: '/auth/check',
    summary: "Check a request for a proxy's forward-auth; any method",
    dialect: 'auth',
    access: 'proxied',
    admitsActor: true,
    apiScope: (ctx) => scopeFromProxy(ctx, ctx.query),
    query: querySchema.extend({
      api_scope: z
        .unknown()
        .optional()
        .meta({ type: 'string', description: 'Also admits the API tokens that have this scope.' }),
      login: z.unknown().optional().meta({
        type: 'string',
        description:
          'With the session cookie on, a guest who wants HTML gets 303 to this path, with `X-Forwarded-Uri` as `next`.',
      }),
    }),
    pageForGuest,
    status: 204,
    responseHeaders,
    handle: (call) => vouchFor(call, call.ctx.query),
  }),
  route({
    method: 'ALL',
    path: '/auth/check/envoy',
    summary: 'The same for Envoy, which takes only 200 for a yes. The query counts up to `path=`',
    dialect: 'auth',
    access: 'proxied',
    admitsActor: true,
    apiScope: (ctx) => scopeFromProxy(ctx, queryOfEnvoy(ctx)),
    response: z.object({}),
    responseHeaders,
    handle(call) {
      vouchFor(call, queryOfEnvoy(call.ctx));
      return {};
    },
  }),
];

/** Envoy appends the client's own path and query, whose `&role=` must not widen the choice. */
const queryOfEnvoy = (ctx: Context): ParsedUrlQuery => parse(ctx.querystring.replace(/(^|&)path=.*/s, ''));

/** Some proxies pass the client's own query on, and a client must not name the scope that lets it in. */
function scopeFromProxy(ctx: Context, { api_scope: scope }: ParsedUrlQuery): unknown {
  const asked = [ctx.get('X-Forwarded-Uri'), ctx.get('X-Original-URI'), ctx.get('X-Original-URL')];
  return asked.some((url) => unescape(url).includes('api_scope')) ? undefined : scope;
}

/** A proxy cannot encode the way back for a query. The path stays bare, since only the browser is sure of its origin. */
function pageForGuest(ctx: Context, guard: Guard): string | undefined {
  if (!guard.goesByCookie(ctx.req) || !wantsPage(ctx.req)) return undefined;
  // Some proxies pass the client's own query on, so this may be anything.
  const { login } = ctx.query;
  const page = typeof login === 'string' && login.startsWith('/') ? localPath(login) : undefined;
  const next = localPath(ctx.get('X-Forwarded-Uri')) ?? '/';
  return page && !leadsBack(page, next) ? withQuery(page, { next }) : undefined;
}

function vouchFor(
  { parts, ctx, headers, caller: { user } }: Call<unknown, unknown, 'proxied'>,
  query: ParsedUrlQuery,
): void {
  const { role } = parseInput(querySchema, query, 'The query');
  // Some proxies pass the client's own query on, so other names are let be. But a misspelt `role` opens nothing.
  if (Object.keys(query).some((name) => name !== 'role' && /^roles?(\[|$)/i.test(name)))
    throw new RetokenError('invalid_request', 'Name each role as ?role=one&role=another.');
  // A proxy replaces the two headers only as they are spelt here, and many servers read _ as -.
  if (Object.keys(ctx.headers).some((name) => /[^a-z-]/.test(name) && /^x.auth.(subject|roles)$/.test(name)))
    throw new RetokenError(
      'forbidden',
      'The request has a header that an app could take for X-Auth-Subject or X-Auth-Roles.',
    );

  if (role && !hasAnyRole(user, role)) throw lacksRole(role);
  if (parts.guard.goesByCookie(ctx.req)) headers.push(['X-Auth-By', 'cookie']);
  headers.push(['X-Auth-Subject', forHeader(user.sub)]);
  headers.push(['X-Auth-Roles', user.roles.map(forHeader).join(',')]);
}

/** Encodes all but visible ASCII, and `%` and `,` too, so that the role `a,admin` cannot pass for two. */
function forHeader(text: string): string {
  return String(text).replace(/[^!-~]+|[%,]/g, (found) =>
    Buffer.from(found).toString('hex').toUpperCase().replace(/../g, '%$&'),
  );
}
