import assert from 'node:assert/strict';
import type * as retoken from 'retoken';
import { type Client, createClient, type Status, type StorageObject } from 'retoken/browser';
import { createTestAuth } from 'retoken/testing';

interface Claims {
  tier: number;
}
const auth = await createTestAuth<Claims & retoken.SessionClaims>();

const fields: retoken.UserFields = { username: 'ada', password: 'a-long-password' };
const account: retoken.AccountView = await auth.users.create({ ...fields, id: 7 });
const credentials: retoken.LoginRequest = { ...fields, ip: null };
const pair: retoken.Pair = await auth.login(credentials);
const lastChance = ({ expires_in, grace, renewable_for }: retoken.Pair): number =>
  Math.min(expires_in + grace, renewable_for);
assert.equal(lastChance(pair), 1200 + 3600);

const byNumber: retoken.IssueRequest<retoken.Subject> = { subject: 8 };
const derived: Parameters<typeof auth.issue>[0] = { subject: 8, idleTtl: '1h' };
await Promise.all([byNumber, derived].map(auth.issue));
const { session_id } = await auth.issue<Claims>({ subject: 8, claims: { tier: 1 } });
const session: retoken.SessionView = await auth.updateSession(session_id, { claims: { tier: null } });
const others: retoken.RevokeRequest<number> = { subject: 8, except: session.id };
assert.equal((await auth.revoke(others)).revoked, 2);
const page: retoken.Page<retoken.SessionView> = await auth.sessions({ subject: account.id, after: null });

const request = new Request('https://example.com', {
  headers: { Authorization: `Bearer ${pair.access_token}` },
});
const verdict: retoken.Verdict<Claims & retoken.SessionClaims> = await auth.check(request, { maxAge: 60 });
assert.ok(verdict.ok);
assert.equal(verdict.user.sid satisfies string, page.items[0]?.id);
const open: retoken.CheckOptions<Request> = { except: ({ method }) => method === 'GET' };
assert.ok((await auth.check(new Request('https://example.com'), open)).ok);
const reasons: retoken.WatchReason[] = [];
auth.watch(verdict.user, (reason) => reasons.push(reason))();

const expiryOf = (user: retoken.User): number | undefined => user.exp;
assert.ok(expiryOf(verdict.user));

const storage: StorageObject = { getItem: () => null, setItem() {}, removeItem() {} };
const client: Client = createClient({ storage, fetch: (sent, init) => fetch(sent, init) });
assert.equal(client.status satisfies Status, 'signed-out');
await auth.close();
