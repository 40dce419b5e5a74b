import assert from 'node:assert/strict';
import { Router } from '@koa/router';
import Koa, { type Context } from 'koa';
import * as retoken from 'retoken';
import { unsafeAcceptAnyToken } from 'retoken/testing';

interface Claims {
  tier: number;
}

const accessTtl: retoken.Duration = '10m';
const envOptions: retoken.EnvOptions = { onWarning: console.warn };
const settings: retoken.SettingOptions = { ...retoken.configFromEnv({}, envOptions), accessTtl };
const partner: retoken.TrustedIssuer = { issuer: 'partner', audience: 'api', secret: 'x'.repeat(32) };
const validator: retoken.Validator = async (token) => (token === 'old' ? { sub: 'user-9' } : null);
const isGold = (user: retoken.User<Claims>, ctx: Context) => user.tier > 2 && ctx.method === 'GET';

const auth = await retoken.createRetoken<Claims>({
  ...settings,
  trust: [partner],
  validators: validator,
  policies: { gold: isGold },
  getToken: (ctx) => ctx.cookies.get('token'),
  onVerified: (user, ctx) => user.tier > 0 && ctx.secure,
  onRejected: (error, ctx) => console.warn(error.code satisfies retoken.ErrorCode, ctx.ip),
  errorBody: ({ status, retryAfter }) => ({ status, retryAfter }),
  authenticate: async ({ username, password }) => (password ? { subject: username } : undefined),
});

const mounted: retoken.RoutesOptions = { prefix: '/api' };
const open: retoken.ProtectOptions = { except: ['/', /^\/docs/, (ctx) => ctx.method === 'HEAD'] };
const gold: retoken.Requirement = { role: ['buyer'] as const, policy: 'gold' };
const router = new Router<retoken.AuthState<Claims>>()
  .get('/', retoken.allowAnonymous(), (ctx) => (ctx.body = retoken.currentUser<Claims>()?.tier.toFixed()))
  .get('/tier', auth.require(gold), (ctx) => (ctx.body = ctx.state.user.tier.toFixed() + ctx.state.token));
new Koa().use(auth.routes(mounted)).use(auth.protect(open)).use(router.routes());
new Koa<object>().use(auth.protect({ optional: true })).use((ctx) => ctx.state.user?.tier.toFixed());
new Koa<object>().use(unsafeAcceptAnyToken<Claims>()).use((ctx) => ctx.state.user.tier.toFixed());

const heard: retoken.AuditEvent[] = [];
const types: retoken.EventType[] = ['login', 'session_ended'];
types.forEach((type) => auth.on(type, (event) => heard.push(event)));

const request: retoken.IssueRequest = { subject: 'user-1', claims: { tier: 3 } };
const pair: retoken.Pair = await auth.issue(request);
const { claims }: retoken.DecodedToken = retoken.decodeToken(pair.access_token);
const user = await auth.verify(pair.access_token);
assert.equal(user.tier.toFixed(), String(claims.tier));
const logout: retoken.RevokeRequest = { session: user.sid as string, reason: request.subject.toUpperCase() };
assert.equal((await auth.revoke(logout)).revoked.toFixed(), '1');
assert.equal(heard.length, 2);

const forVerifier: retoken.VerifierOptions<Claims> = { trust: partner, policies: { gold: isGold } };
const verifier: retoken.Verifier<Claims> = await retoken.createVerifier(forVerifier);
await Promise.all([auth.close(), verifier.close()]);
