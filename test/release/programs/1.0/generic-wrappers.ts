// A package of the firm's own, which wraps Retoken for apps with different claims.
import assert from 'node:assert/strict';
import type { IssueRequest, Retoken, RetokenOptions, User } from 'retoken';
import { createTestAuth } from 'retoken/testing';

const open = <C extends object>(options: RetokenOptions<C>) => createTestAuth({ ...options, issuer: 'firm' });

const signIn = <C extends object>(auth: Retoken<C>, subject: string, claims: C) =>
  auth.issue({ subject, claims });
const signInAt = <C extends object>(auth: Retoken<C>, till: number, claims?: Partial<C>) =>
  auth.issue({ subject: 'till', claims: { ...claims, till } });
const signInGuest = <C extends object>(auth: Retoken<C>) =>
  auth.issue({ subject: 'guest', claims: { guest: true } });

const named = <C extends object>(auth: Retoken<C>): Retoken<C> => ({
  ...auth,
  issue: (request: IssueRequest) => auth.issue({ name: request.subject.toUpperCase(), ...request }),
});

const fakeUser = <C extends object>(claims: C): User<C> => ({ ...claims, sub: 'fake', name: '', roles: [] });
const claimOf = <C extends object, Name extends keyof C>(user: User<C>, name: Name) => user[name];

interface Claims {
  tier: number;
}
const auth = named(await open<Claims>({ policies: { gold: (user) => user.tier > 2 } }));
const withAny = <C extends object>(claims: C) => auth.issue({ subject: 'ada', claims });
const withRecord = <C extends Record<string, unknown>>(claims?: C) => auth.issue({ subject: 'ada', claims });

const claims = { tier: 3 };
for (const issuing of [
  signIn(auth, 'ada', claims),
  signInAt(auth, 1, claims),
  withAny(claims),
  withRecord(claims),
])
  assert.equal((await auth.verify((await issuing).access_token)).tier, 3);
assert.equal((await auth.verify((await signInGuest(auth)).access_token)).name, 'GUEST');
assert.equal(claimOf<Claims, 'tier'>(fakeUser(claims), 'tier').toFixed(), '3');
await auth.close();
