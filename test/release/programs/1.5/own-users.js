// What authenticate and loadUser may give, throw and call.
import assert from 'node:assert/strict';
import { RetokenError } from 'retoken';
import { createTestAuth } from 'retoken/testing';

const row = { id: 7, name: 'Ada', password: 'secret', roles: ['staff'], locked: false, deleted: false };
const askedFor = [];
const auth = await createTestAuth({
  loginLimit: '2/15m',
  async authenticate({ username, password }) {
    if (username !== 'ada') throw new RetokenError('invalid_credentials', 'Nobody has that name.');
    if (password !== row.password) return false;
    await auth.revoke({ subject: row.id });
    return { ...row, subject: row.id };
  },
  loadUser(_subject, { id }) {
    askedFor.push(id);
    if (row.locked) throw new RetokenError('account_locked', 'Call us.');
    return !row.deleted && row;
  },
});
const login = (username = 'ada') => auth.login({ username, password: 'secret', ip: '203.0.113.7' });

const older = await login();
const newer = await login();
await assert.rejects(auth.verify(older.access_token), { code: 'token_revoked' });

row.roles = ['admin'];
assert.deepEqual(await Promise.resolve(row.id).then(auth.userChanged), { changed: 1 });
const { access_token } = await auth.refresh(newer.refresh_token);
assert.deepEqual((await auth.verify(access_token)).roles, ['admin']);
assert.equal(askedFor.at(-1), newer.session_id);

for (const flag of ['locked', 'deleted']) {
  const pair = await login();
  row[flag] = true;
  await assert.rejects(auth.refresh(pair.refresh_token), { code: 'invalid_grant' }, flag);
  row[flag] = false;
}

for (const code of ['invalid_credentials', 'invalid_credentials', 'rate_limited'])
  await assert.rejects(login('eve'), { code });
await auth.close();
