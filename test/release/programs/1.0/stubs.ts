// Stand-ins for the parts that an app's unit tests need.
import assert from 'node:assert/strict';
import type { IssueRequest, Pair, Retoken, RevokeRequest, User, Verifier } from 'retoken';
import { type Client, type ClientOptions, createClient, type Credentials } from 'retoken/browser';
import type * as browser from 'retoken/browser';
import { createTestAuth, type TestAuth } from 'retoken/testing';

const real: TestAuth = await createTestAuth();
const pair: Pair = {
  access_token: await real.tokenFor('ada'),
  token_type: 'Bearer',
  expires_in: 1200,
  refresh_token: 'refresh',
  session_id: 'session',
};
const issued = await real.issue({ subject: 'ada' });
const user: User = { sub: 'ada', name: 'Ada', roles: [], tier: 3 };

const auth: Pick<Retoken, 'issue' | 'refresh' | 'revoke' | 'on'> = {
  issue: async ({ subject }: IssueRequest) => ({ ...issued, session_id: subject }),
  refresh: async (refresh_token) => ({ ...issued, refresh_token }),
  revoke: async (request: RevokeRequest) => ({ revoked: 'all' in request ? 9 : 1 }),
  on: () => () => undefined,
};
const verifier: Partial<Verifier> = { verify: async () => user, protect: () => (_ctx, next) => next() };
assert.equal((await auth.issue({ subject: 'bob' })).session_id, 'bob');
assert.equal(await verifier.verify?.('any'), user);

const options: ClientOptions = {
  baseUrl: 'https://example.com',
  fetch: async (request) => new Response(request.headers.get('Authorization')),
};
const client: Client = createClient(options);
const signedIn: browser.User | null = await client.setPair(pair);
assert.equal(signedIn?.sid, (await real.verify(pair.access_token)).sid);
assert.equal(await (await client.fetch('/orders')).text(), `Bearer ${pair.access_token}`);

const least: browser.Pair = { access_token: pair.access_token, refresh_token: 'refresh' };
const page: Pick<Client, 'login' | 'logout'> = {
  login: ({ username }: Credentials) => (username ? client.setPair(least) : Promise.resolve(null)),
  logout: async () => undefined,
};
assert.equal((await page.login({ username: 'ada', password: 'secret' }))?.sub, 'ada');
await real.close();
