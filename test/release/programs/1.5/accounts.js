import assert from 'node:assert/strict';
import { createTestAuth } from 'retoken/testing';

const { users, login, verify, close } = await createTestAuth();
const { create, get, list, update, delete: remove } = users;

const password = 'a-long-password';
const seeds = [
  { id: 7, username: 'ada', password, roles: ['staff'], claims: { tier: 2 } },
  { username: 'bob', password, locked: true },
];
const [ada, bob] = await Promise.all(seeds.map(create));
assert.deepEqual(await Promise.all([7, 'bob', 'nobody'].map(get)), [ada, bob, null]);
await assert.rejects(create({ id: '7', username: 'eve', password }), { code: 'id_taken', status: 409 });

const page = await list({ limit: 1 });
assert.deepEqual([page.items, (await list({ after: page.next })).items], [[ada], [bob]]);
assert.deepEqual((await list({ user: 'bob' })).items, [bob]);

const pair = await login({ username: 'ada', password, remember: false, ip: '203.0.113.7', userAgent: null });
const { sub, tier } = await verify(pair.access_token);
assert.deepEqual([sub, tier, pair.remember], ['7', 2, false]);
await assert.rejects(login({ username: 'bob', password }), { code: 'account_locked' });

const renamed = { username: 'robert', password: 'another-long-password' };
await update(bob.id, { ...renamed, locked: false, roles: ['buyer'], claims: {} });
const [second] = await Promise.all([renamed].map(login));
assert.deepEqual((await verify(second.access_token)).roles, ['buyer']);

await Promise.all([ada.id, bob.id].map(remove));
await assert.rejects(verify(pair.access_token), { code: 'token_revoked' });
assert.deepEqual(await list(), { items: [], next: null });
await close();
