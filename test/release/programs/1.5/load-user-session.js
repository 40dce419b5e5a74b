// Each of these ways to write loadUser gets the session.
import assert from 'node:assert/strict';
import { createTestAuth } from 'retoken/testing';

const memberOf = (id, org) => ({ name: id, roles: [`member of ${org}`] });
const find = (id, session) => memberOf(id, session.claims.org);
const wrapped =
  (hook) =>
  async (...args) =>
    hook(...args);

class Users {
  lookUp = memberOf;
  async find(id, session) {
    return this.lookUp(id, session.claims.org);
  }
}
const users = new Users();

const HOOKS = {
  plain: find,
  destructured: (id, { claims }) => memberOf(id, claims.org),
  'destructured, with a default': (id, { claims } = {}) => memberOf(id, claims?.org),
  'with a default': (id, session = {}) => memberOf(id, session.claims?.org),
  wrapped: wrapped(find),
  bound: users.find.bind(users),
};

for (const [shape, loadUser] of Object.entries(HOOKS)) {
  const auth = await createTestAuth({ loadUser });
  const rolesIn = async (pair) => (await auth.verify(pair.access_token)).roles;
  const pair = await auth.issue({ subject: 'ada', claims: { org: 'a' } });
  assert.deepEqual(await rolesIn(pair), ['member of a'], shape);
  await auth.updateSession(pair.session_id, { claims: { org: 'b' } });
  assert.deepEqual(await rolesIn(await auth.refresh(pair.refresh_token)), ['member of b'], shape);
  await auth.close();
}
