import assert from 'node:assert/strict';
import type { RetokenOptions, UserProfile } from 'retoken';
import { createTestAuth } from 'retoken/testing';

const db = new Map<string, UserProfile>([['ada', { name: 'Ada', roles: ['staff'] }]]);

// The app's tests call its hooks.
const options: RetokenOptions = {
  loadUser: async (subject) => db.get(subject.toLowerCase()),
  authenticate: ({ username }) => ({ subject: username }),
};
assert.equal((await options.loadUser?.('ADA'))?.name, 'Ada');
assert.equal((await options.authenticate?.({ username: 'ada', password: 'secret' }))?.subject, 'ada');
const lookUp: (subject: string) => unknown = options.loadUser!;
assert.equal(await lookUp('bob'), undefined);

// Lookups with a second parameter of their own. load-user-own-parameter.js runs such hooks.
const findUser = async (id: string, includeLocked = false) => (includeLocked ? null : db.get(id));
class Users {
  find(id: string, conn: Map<string, UserProfile> = db) {
    return conn.get(id);
  }
}
const users = new Users();
const kept: RetokenOptions = { loadUser: findUser };

for (const auth of [
  await createTestAuth(kept),
  await createTestAuth({ loadUser: findUser, getToken: (ctx) => ctx.get('X-Token') }),
  await createTestAuth({ loadUser: users.find.bind(users) }),
  await createTestAuth({ loadUser: (id, conn = db) => conn.get(id) }),
  await createTestAuth({ loadUser: (id, includeLocked = false) => (includeLocked ? null : db.get(id)) }),
])
  await auth.close();
