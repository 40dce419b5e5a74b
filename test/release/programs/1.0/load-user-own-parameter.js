// The app's own lookup serves as loadUser. Its second parameter is for other callers, and must keep its default.
import assert from 'node:assert/strict';
import { createTestAuth } from 'retoken/testing';

const db = new Map([
  ['ada', { name: 'Ada' }],
  ['bob', { name: 'Bob', locked: true }],
]);
const unlessLocked = (row) => (row.locked ? null : row);

class Users {
  rows = db;
  async find(id, includeLocked = false) {
    return includeLocked ? this.rows.get(id) : unlessLocked(this.rows.get(id));
  }
}
const users = new Users();

const LOOKUPS = {
  flag: (id, includeLocked = false) => (includeLocked ? db.get(id) : unlessLocked(db.get(id))),
  connection: (id, conn = db) => unlessLocked(conn.get(id)),
  bound: users.find.bind(users),
};

for (const [shape, loadUser] of Object.entries(LOOKUPS)) {
  const auth = await createTestAuth({ loadUser });
  const refreshed = async (subject) => auth.refresh((await auth.issue({ subject, roles: [] })).refresh_token);
  assert.equal((await auth.verify((await refreshed('ada')).access_token)).name, 'Ada', shape);
  await assert.rejects(refreshed('bob'), { code: 'invalid_grant' }, `${shape}: a locked user has refreshed`);
  await auth.close();
}
