import test from 'ava';
import { startService, verifierFor } from '../support/verifiers.js';

test("a verifier judges maxAge with the service's clock skew, unless it follows with its own", async (t) => {
  const { api, auth } = await startService(t, { clockSkew: '2m' }, { clock: Date.now });
  async function isRecentAt(guard, secondsAhead) {
    const claims = { auth_time: Math.floor(Date.now() / 1000) + secondsAhead };
    const { access_token } = await auth.issue({ subject: 'user-1', claims });
    const request = new Request(api.url, { headers: { Authorization: `Bearer ${access_token}` } });
    return (await guard.check(request, { maxAge: '5m' })).ok;
  }
  for (const guard of [auth, await verifierFor(t, api.url), await verifierFor(t, api.url, { follow: false })])
    t.deepEqual([await isRecentAt(guard, 90), await isRecentAt(guard, 200)], [true, false]);
  t.false(await isRecentAt(await verifierFor(t, api.url, { clockSkew: '5s' }), 90));
});
