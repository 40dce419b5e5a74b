import assert from 'node:assert/strict';
import type { RetokenOptions, SessionFacts, UserProfile } from 'retoken';
import { createTestAuth } from 'retoken/testing';

type LoadUser = NonNullable<RetokenOptions['loadUser']>;

const find = (id: string, session: SessionFacts): UserProfile => ({ name: `${id} in ${session.claims.org}` });
const wrapped =
  <Args extends unknown[], Result>(hook: (...args: Args) => Result) =>
  (...args: Args) =>
    hook(...args);

const options: RetokenOptions = {
  loadUser(id, session) {
    return find(id, { id: session.id, claims: session.claims });
  },
};
const session: Parameters<LoadUser>[1] = { id: 'session', claims: { org: 'a' } };
assert.equal((await options.loadUser?.('ada', session))?.name, 'ada in a');
const typed: LoadUser = wrapped((id, facts) => find(id, facts));

for (const auth of [
  await createTestAuth(options),
  await createTestAuth({ loadUser: find }),
  await createTestAuth({ loadUser: typed }),
  await createTestAuth({ loadUser: (id, { claims }) => ({ name: `${id} in ${claims.org}` }) }),
  await createTestAuth({ loadUser: (...args) => find(...args) }),
  await createTestAuth({ loadUser: (...args: Parameters<LoadUser>) => find(...args) }),
]) {
  const token = await auth.tokenFor({ subject: 'ada', claims: { org: 'a' } });
  assert.equal((await auth.verify(token)).name, 'ada in a');
  await auth.close();
}
