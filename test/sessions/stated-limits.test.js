import test from 'ava';
import { startApp } from '../support/app.js';
import { PASSWORD } from '../support/http.js';
import { testEachStore } from '../support/stores.js';

const filler = (length) => 'x'.repeat(length);

testEachStore(
  "a change of account is refused if a session's next token would not hold it",
  async (t, store) => {
    const { auth, api } = await startApp(t, store);
    const { id } = await auth.users.create({ username: 'demo', password: PASSWORD, roles: ['staff'] });
    const pair = await auth.issue({ subject: id, claims: { cart: filler(3500) } });

    await t.throwsAsync(auth.users.update(id, { claims: { notes: filler(3500) } }), {
      code: 'invalid_request',
      message: /sessions.*8 KiB/,
    });
    t.deepEqual((await auth.users.get(id)).claims, {});
    t.is((await api.refresh(pair.refresh_token)).status, 200);

    // It takes the place of the session's own.
    await auth.users.update(id, { claims: { cart: filler(3600) } });
    const other = await auth.issue({ subject: id, claims: { more: filler(1900) } });
    // What takes something away is never refused.
    await auth.users.update(id, { roles: [] });
    await auth.users.update(id, { locked: true, claims: { cart: filler(4000) } });
    t.is((await api.me(other.access_token)).error, 'token_revoked');
  },
);

test("events get no raw control character from a claim's name or a user agent", async (t) => {
  const { auth } = await startApp(t);
  const events = [];
  auth.on('*', (event) => events.push(event));
  const { session_id: id } = await auth.issue({ subject: 'user-1', userAgent: `a${'\u001b'.repeat(1000)}` });
  await auth.updateSession(id, { claims: { 'one\ntwo': 1 } });

  t.is(events[0].user_agent, `a${'\\u001b'.repeat(49)}`);
  t.is(events[1].reason, 'claims: one\\u000atwo');
});

test('a long user agent is cut between two characters', async (t) => {
  const { auth } = await startApp(t);
  await auth.issue({ subject: 'user-1', userAgent: `a${'😀'.repeat(400)}` });
  t.is((await auth.sessions({ subject: 'user-1' })).items[0].user_agent, `a${'😀'.repeat(149)}`);
});
