// Compiled by types.test.js against the built package, and never run.
import type { IncomingMessage } from 'node:http';
import { Router } from '@koa/router';
import Koa from 'koa';
import {
  type ActorClaim,
  type ApiTokenClaim,
  allowAnonymous,
  type AuthState,
  createRetoken,
  createVerifier,
  currentUser,
  RetokenError,
  type SessionClaims,
  type User,
} from 'retoken';
import { createTestAuth, unsafeAcceptAnyToken } from 'retoken/testing';

interface Claims {
  birthdate?: string;
  tier: number;
}

const auth = await createRetoken<Claims>({
  accessTtl: '10m',
  policies: { gold: (user, ctx) => user.tier > 2 && ctx.method === 'GET' },
  trust: [
    { issuer: 'partner', audience: 'api', authority: 'https://id.example.com' },
    { issuer: 'adfs', audience: 'api', jwksUri: 'https://fs.example.com/adfs/discovery/keys' },
  ],
  validators: [async (token) => (token === 'old' ? { sub: 'user-1' } : null)],
});

const typed = new Router<AuthState<Claims>>();
typed.use(auth.protect());
typed.get('/', allowAnonymous(), (ctx) => void (ctx.body = 'open'));
typed.get('/orders', auth.require({ policy: 'gold' }), (ctx) => {
  const { user, token } = ctx.state;
  ctx.body = [user.sub, user.tier, token] satisfies [string, number, string];
  // @ts-expect-error The claim is a number.
  user.tier.toUpperCase();
  // @ts-expect-error The claim may be absent.
  user.birthdate.slice(0, 4);
  // @ts-expect-error A claim that is not declared is unknown.
  user.teir.toFixed();
  // @ts-expect-error The roles are read-only.
  user.roles.push('admin');
});

const untyped = new Router().get('/', auth.protect(), auth.require({ role: 'admin' }), (ctx) => {
  ctx.body = ctx.state.user;
});

new Koa()
  .use(auth.routes({ prefix: '/api' }))
  .use(auth.protect({ except: ['/', /^\/docs/, (ctx) => ctx.method === 'HEAD'] }))
  .use(typed.routes())
  .use(untyped.routes());

new Koa<object>().use(auth.protect()).use((ctx) => ctx.state.user.tier satisfies number);
// @ts-expect-error With optional there may be no user.
new Koa<object>().use(auth.protect({ optional: true })).use((ctx) => ctx.state.user.tier);
new Koa<object>().use(unsafeAcceptAnyToken<Claims>()).use((ctx) => ctx.state.user.tier satisfies number);

auth.on('login', (event) => event.subject satisfies string | null);
// @ts-expect-error There is no such event.
auth.on('logon', () => undefined);
// @ts-expect-error There is no such option.
await createRetoken({ acessTtl: 60 });

const verifier = await createVerifier<Claims>({ trust: { issuer: 'a', audience: 'b', secret: 'c' } });
// @ts-expect-error A verifier issues nothing.
await verifier.issue({ subject: 'user-1' });

const testAuth = await createTestAuth<Claims>();
export const tiers: (number | undefined)[] = [
  (await verifier.verify(await testAuth.tokenFor({ roles: ['admin'] }))).tier,
  currentUser<Claims>()?.tier,
  new RetokenError('forbidden', 'No.').status,
];

export const byHand: User = { sub: 'user-1', name: 'Made by a test', roles: [] };
const someone = await auth.verify('token');
export const known: [string | undefined, number | undefined] = [someone.sid, someone.exp];
const ownOnly = await createRetoken<SessionClaims>();
await ownOnly.revoke({ session: (await ownOnly.verify('token')).sid });

declare const parsed: Record<string, unknown>;
declare const declared: Claims;
declare const opaque: object;
for (const claims of [parsed, declared, opaque]) await auth.issue({ subject: 'user-1', claims });
await auth.issue({ subject: 'user-1', claims: parsed });
await auth.issue({ subject: 'user-1', claims: { birthdate: '2000-01-01', undeclared: true } });
// @ts-expect-error The claim is a number.
await auth.issue({ subject: 'user-1', claims: { tier: 'gold' } });

declare const incoming: IncomingMessage;
for (const request of [incoming, new Request('https://example.com')]) {
  const verdict = await auth.check(request, { role: 'staff', has: ['tier'] });
  if (verdict.ok) void ([verdict.user.tier, verdict.token] satisfies [number, string]);
  else void (verdict.error.code satisfies string);
}
const open = await auth.check(incoming, { except: (request) => request.rawHeaders.length === 0 });
// @ts-expect-error With except there may be no user.
if (open.ok) void open.user.tier;

const { headers, session_id } = await auth.cookies.issue({ subject: 1, claims: { tier: 2 } }, incoming);
export const response = new Response(session_id satisfies string, { headers });
// @ts-expect-error The claim is a number.
await auth.cookies.issue({ subject: 1, claims: { tier: 'gold' } }, incoming);
// @ts-expect-error The request is needed.
await auth.cookies.login({ username: 'demo', password: 'secret' });
// @ts-expect-error There may have been no session.
void ((await auth.cookies.logout(new Headers(), { scope: 'all' })).session_id satisfies string);
new Koa()
  .use(auth.protect({ loginUrl: '/in' }))
  .use(auth.require({ maxAge: 60, reauthenticateUrl: '/again' }));

const { token } = await auth.apiTokens.create({ subject: 1, name: 'export', scopes: ['read'], ttl: '30d' });
const script = await auth.verify(token, { apiScope: 'read' });
new Koa().use(auth.protect({ apiScope: (ctx) => (ctx.method === 'GET' ? 'read' : undefined) }));
const scoped = await auth.check(incoming, { apiScope: async ({ rawHeaders }) => rawHeaders[0] });
if (scoped.ok) void (scoped.user.tier satisfies number);
// @ts-expect-error It is one scope.
auth.protect({ apiScope: ['read'] });
(await auth.impersonate({ actor: script, subject: 2, reason: 'ticket 7' })).access_token satisfies string;
// @ts-expect-error The reason is needed.
await auth.cookies.impersonate({ actor: script, subject: 2 }, incoming);
// @ts-expect-error There may be no such account.
await auth.users.resetPassword(await auth.users.resetToken('demo'), 'secret');
const withTerms = await createRetoken<{ act?: ActorClaim; api_token?: ApiTokenClaim }>();
const { act, api_token } = await withTerms.verify(token);
void ([act?.name, api_token?.scopes[0]] satisfies (string | undefined)[]);

const kept: Parameters<typeof createRetoken>[0] = { getToken: (ctx) => ctx.get('X-Token') };
await createRetoken(kept);
await createRetoken({ getToken: (ctx: { path: string }) => ctx.path, onRejected: (_error, ctx) => ctx.ip });
