// Hooks that give whole rows of the app's table.
import assert from 'node:assert/strict';
import Koa from 'koa';
import { RetokenError } from 'retoken';
import { createTestAuth } from 'retoken/testing';
import { serve } from '../serve.js';

const ada = { id: 7, name: 'Ada', username: 'ada', password: 'secret', roles: ['staff'], ip: null };
const rows = [ada, { id: 8, username: 'bob', password: 'secret', locked: true }];
let isDown = false;

const auth = await createTestAuth({
  logLevel: 'silent',
  async authenticate({ username, password }, table = rows) {
    if (isDown) throw new Error('The database is down.');
    const row = table.find((each) => each.username === username && each.password === password);
    if (row?.locked) throw new RetokenError('account_locked', 'Call us.');
    return row && { ...row, subject: String(row.id) };
  },
  loadUser(subject) {
    if (isDown) throw new Error('The database is down.');
    return rows.find(({ id }) => String(id) === subject);
  },
});
const call = await serve(new Koa().use(auth.routes()));
const login = (username, password = 'secret') => call('/auth/login', { json: { username, password } });

assert.equal((await login('ada', 'wrong')).body.error, 'invalid_credentials');
assert.deepEqual((await login('bob')).body, { error: 'account_locked', error_description: 'Call us.' });
const first = (await login('ada')).body;
const user = await auth.verify(first.access_token);
assert.deepEqual([user.sub, user.name, user.roles, user.password], ['7', 'Ada', ['staff'], undefined]);

Object.assign(ada, { roles: ['admin'], claims: { tier: 2 } });
const second = await auth.refresh(first.refresh_token);
const { roles, tier } = await auth.verify(second.access_token);
assert.deepEqual([roles, tier], [['admin'], 2]);

isDown = true;
assert.equal((await login('ada')).status, 503);
await assert.rejects(auth.refresh(second.refresh_token), { code: 'unavailable', status: 503 });

isDown = false;
rows.shift();
await assert.rejects(auth.refresh(second.refresh_token), { code: 'invalid_grant' });
await auth.close();
