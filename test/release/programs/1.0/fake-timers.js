// A test suite that has replaced the clock and the timers before it starts a real instance.
import assert from 'node:assert/strict';
import { mock } from 'node:test';
import { createRetoken } from 'retoken';

const now = Date.UTC(2030, 0, 1);
mock.timers.enable({ apis: ['Date', 'setTimeout', 'setInterval'], now });

const auth = await createRetoken({ accessTtl: '10m', loadUser: async () => ({ name: 'Ada' }) });
const first = await auth.issue({ subject: 'user-1', name: 'Ada' });
assert.equal((await auth.verify(first.access_token)).iat, now / 1000);

mock.timers.setTime(now + 11 * 60_000);
await assert.rejects(auth.verify(first.access_token), { code: 'token_expired' });
const second = await auth.refresh(first.refresh_token);
assert.equal((await auth.verify(second.access_token)).name, 'Ada');

await auth.revoke({ subject: 'user-1' });
await assert.rejects(auth.verify(second.access_token), { code: 'token_revoked' });
await auth.close();
