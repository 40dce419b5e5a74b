// Types that are taken from the calls, and not imported by name.
import assert from 'node:assert/strict';
import { createRetoken, createVerifier } from 'retoken';
import { createTestAuth } from 'retoken/testing';

type Auth = Awaited<ReturnType<typeof createRetoken>>;
type GoldAuth = Awaited<ReturnType<typeof createRetoken<{ tier: number }>>>;

const options: Parameters<typeof createRetoken>[0] = { getToken: (ctx) => ctx.get('X-Token') };
const forTests: Parameters<typeof createTestAuth>[0] = { ...options, onRejected: (_error, ctx) => ctx.ip };
const forVerifier: Parameters<typeof createVerifier>[0] = {
  validators: () => null,
  onVerified: (_user, ctx) => ctx.secure,
};
const open: Parameters<Auth['protect']>[0] = { except: (ctx) => ctx.path === '/' };
const request: Parameters<Auth['issue']>[0] = { subject: 'ada', claims: { tier: 3 } };

const logged =
  <Args extends unknown[], Result>(call: (...args: Args) => Result) =>
  (...args: Args) => {
    calls.push(args);
    return call(...args);
  };
const calls: unknown[] = [];

const make: typeof createRetoken = createTestAuth;
const auth: GoldAuth = await make<{ tier: number }>(forTests);
const middleware: ReturnType<Auth['routes']> = auth.protect(open);
const refresh = (...args: Parameters<Auth['refresh']>) => auth.refresh(...args);

const first: Awaited<ReturnType<Auth['issue']>> = await logged(auth.issue)(request);
const { access_token } = await refresh(first.refresh_token);
assert.equal((await logged(auth.verify)(access_token)).tier.toFixed(), '3');
assert.deepEqual([calls.length, typeof middleware], [2, 'function']);
await Promise.all([auth.close(), (await createVerifier(forVerifier)).close()]);
