// Listing, changing and ending sessions, with the calls taken off the instance.
import assert from 'node:assert/strict';
import { createTestAuth } from 'retoken/testing';

const auth = await createTestAuth({ shortSessionTtl: '1h', retireAfter: '30s' });
const { issue, sessions, updateSession, userChanged, revoke, refresh, verify } = auth;

const device = { ip: '203.0.113.7', userAgent: 'Phone' };
const phone = await issue({ subject: 7, username: 'ada', claims: { org: 'a', trial: true }, ...device });
const kiosk = await issue({ subject: 7, remember: false });
const brief = await issue({ subject: 7, sessionTtl: '10m', idleTtl: '5m' });
assert.deepEqual([phone.grace, phone.renewable_for, phone.retires_within], [3600, 43200, 600]);
assert.deepEqual([kiosk.remember, brief.expires_in], [false, 300]);

const listed = [];
let after = null;
do {
  const page = await sessions({ subject: 7, limit: 2, after });
  listed.push(...page.items);
  after = page.next;
} while (after);
const { username, ip, user_agent } = listed.find(({ id }) => id === phone.session_id);
assert.deepEqual([listed.length, username, ip, user_agent], [3, 'ada', device.ip, device.userAgent]);
assert.equal((await sessions({ user: 'ada' })).items.length, 3);

assert.deepEqual(await revoke({ subject: 7, except: phone.session_id }), { revoked: 2 });
await assert.rejects(updateSession(kiosk.session_id, { claims: {} }), { code: 'not_found' });

const heard = [];
auth.on('*', ({ type }) => heard.push(type));
await updateSession(phone.session_id, { claims: { org: 'b', trial: null } });
const values = { name: 'Ada', roles: ['admin'], claims: { tier: 2 }, username: 'countess' };
assert.deepEqual(await userChanged(7, values), { changed: 1 });
const user = await verify((await refresh(phone.refresh_token)).access_token);
assert.deepEqual(
  [user.org, user.trial, user.name, user.roles, user.tier],
  ['b', undefined, 'Ada', ['admin'], 2],
);
assert.deepEqual(heard, ['session_changed', 'user_changed']);

assert.deepEqual(await revoke({ user: 'countess' }), { revoked: 1 });
assert.deepEqual(await sessions(), { items: [], next: null });
await auth.close();
