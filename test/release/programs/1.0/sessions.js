// issue, verify, refresh and revoke, taken off the instance.
import assert from 'node:assert/strict';
import { createRetoken, RetokenError } from 'retoken';

const { issue, verify, refresh, revoke, close } = await createRetoken({ reuseWindow: 0 });

const claims = { till: 3, since: new Date(0), note: undefined };
const pair = await issue({ subject: 'user-1', name: 'Ada', roles: ['staff'], claims, audience: 'billing' });
assert.deepEqual([pair.token_type, pair.expires_in], ['Bearer', 1200]);

const user = await verify(pair.access_token, { audience: ['billing', 'reports'] });
assert.deepEqual([user.sub, user.name, user.roles, user.sid], ['user-1', 'Ada', ['staff'], pair.session_id]);
assert.deepEqual([user.till, user.since], [3, '1970-01-01T00:00:00.000Z']);
assert.ok(Object.isFrozen(user));
await assert.rejects(verify(pair.access_token), { name: 'RetokenError', code: 'token_invalid', status: 401 });

const next = await refresh(pair.refresh_token, { idempotencyKey: 'first' });
const retried = await refresh(pair.refresh_token, { idempotencyKey: 'first' });
assert.equal(retried.refresh_token, next.refresh_token);
await assert.rejects(refresh('nonsense'), { code: 'invalid_grant' });

for (const nameIt of [
  () => ({ user: 'user-2', reason: 'left the firm' }),
  () => ({ subject: 'user-2' }),
  ({ session_id }) => ({ session: session_id }),
  ({ access_token }) => ({ token: access_token }),
  ({ refresh_token }) => ({ token: refresh_token }),
]) {
  const doomed = await issue({ subject: 'user-2' });
  assert.deepEqual(await revoke(nameIt(doomed)), { revoked: 1 });
  await assert.rejects(verify(doomed.access_token), { code: 'token_revoked' });
}
assert.deepEqual(await revoke({ user: 'nobody' }), { revoked: 0 });
assert.deepEqual(await revoke({ all: true }), { revoked: 1 });
await assert.rejects(issue({ subject: 'user-1', claims: { sid: 'mine' } }), RetokenError);
await close();
