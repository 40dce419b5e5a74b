import { RetokenError } from 'retoken';
import { revokeKey } from '../../dist/changes/keys.js';
import { editAccount } from '../support/accounts.js';
import { startApp } from '../support/app.js';
import { claimsOf, headerOf } from '../support/http.js';
import { testEachStore as test } from '../support/stores.js';

/** What each of `instances` says of the token when `auth` reports the event. */
function verdictsAt(auth, event, instances, token) {
  const verdictOf = (instance) =>
    instance.verify(token).then(
      ({ roles }) => roles.join(),
      ({ code }) => code,
    );
  return new Promise((resolve) => auth.on(event, () => resolve(Promise.all(instances.map(verdictOf)))));
}

for (const [event, change, expected = 'token_revoked'] of [
  ['session_ended', ({ auth }, token) => auth.revoke({ token })],
  ['token_revoked', ({ api }, token) => api.invalidate(token, 'token')],
  ['everyone_revoked', ({ auth }) => auth.revoke({ all: true })],
  ['key_revoked', ({ parts }, token) => revokeKey(parts, headerOf(token).kid, { actor: 'test' })],
  [
    'account_changed',
    (started, token) => editAccount(started, claimsOf(token).sub, { roles: ['new'] }),
    'new',
  ],
]) {
  test(`by the time a listener hears ${event}, every process knows`, async (t, store) => {
    const started = await startApp(t, store);
    const other = await started.another();
    const { access_token: token } = await started.api.register();
    const verdicts = verdictsAt(started.auth, event, [started.auth, other.auth], token);
    await change(started, token);
    t.deepEqual(await verdicts, [expected, expected]);
  });
}

test('a session that ended just before an outage is reported, and refused here', async (t, store) => {
  const { auth, parts } = await startApp(t, store);
  const { access_token: token, session_id: session } = await auth.issue({ subject: 'user-1' });
  await auth.verify(token);
  const verdicts = verdictsAt(auth, 'session_ended', [auth], token);
  const { read } = parts.store;
  parts.store.read = (work, lane) =>
    lane === 'log' ? Promise.reject(new RetokenError('unavailable', 'Away.')) : read(work, lane);

  await t.throwsAsync(auth.revoke({ session }), { code: 'unavailable' });
  t.deepEqual(await verdicts, ['token_revoked']);
});
