// API tokens and impersonations, as an operator sees them.
import test from 'ava';
import { PASSWORD } from '../support/http.js';
import { SCOPE, startShop, verdictFor } from '../support/on-behalf.js';
import { commandOn } from '../support/operator.js';
import { sqliteStore, testEachStore } from '../support/stores.js';

const CREATE = ['api-tokens', 'create', '--name', 'nightly export', '--scope', SCOPE];

async function start(t, store = sqliteStore(t), options) {
  return { ...(await startShop(t, { ...store, ...options })), ...commandOn(t, store) };
}

testEachStore('the command makes, lists, explains and ends an API token', async (t, store) => {
  const { auth, run, json } = await start(t, store);
  t.like(await run(['api-tokens', 'list']), { code: 0, stdout: 'No API tokens.\n' });
  const made = await run([...CREATE, '--scope', 'b', '--user', 'cus', '--ttl', '1d']);
  t.regex(made.stdout, /^rtk_\w+\n$/);
  const token = made.stdout.trim();
  const { id } = await json(...CREATE, '--subject', 'agent');

  const explained = (await run(['inspect'], { input: `export API_TOKEN="${token}"\r\n` })).stdout;
  t.regex(
    explained,
    /^This API token would be accepted.\n.*apiScope is orders:read or b[^]*Name +nightly export[^]*Last used +never/,
  );
  const { sid } = await verdictFor(auth, token);
  t.true(made.stderr.includes(sid));
  t.regex(
    (await run(['api-tokens', 'list', '--user', 'Cus'])).stdout,
    new RegExp(`^ID .*\n${sid} +customer +nightly export .*Z +orders:read b\n$`),
  );
  t.deepEqual([(await json('api-tokens', 'list')).length, await json('sessions')], [2, []]);

  t.like(await run(['api-tokens', 'revoke', sid, '--reason', 'leaked']), { code: 0 });
  t.is(await verdictFor(auth, token), 'token_revoked');
  t.like(await json('inspect', token), { kind: 'api', error: 'token_revoked', event: { reason: 'leaked' } });
  t.like(await run(['api-tokens', 'revoke', sid]), { code: 1 });
  t.deepEqual(await json('revoke', '--subject', 'agent'), { revoked: 1 });
  t.like(
    await json('events', '--user', 'Age', '--limit', '2'),
    ['session_ended', 'api_token_created'].map((type) => ({ type, session_id: id })),
  );
  t.regex((await run(['inspect', token.slice(0, -1)])).stderr, /API token is damaged/);
});

test('for a user whom only loadUser knows, the operator must say so', async (t) => {
  const { auth, run, json } = await start(t, undefined, { elsewhere: true });
  t.regex((await run([...CREATE, '--subject', 'customer'])).stderr, /--kept-elsewhere/);
  for (const flags of [[], ['--user', 'Cus', '--kept-elsewhere'], ['--subject', 'a', '--ttl', '2y']])
    t.like(await run([...CREATE, ...flags]), { code: 2 });

  await auth.users.create({ username: 'bob', password: PASSWORD });
  t.regex((await run([...CREATE, '--subject', 'bob', '--kept-elsewhere'])).stderr, /username of an account/);
  t.regex((await run(['inspect', await auth.users.resetToken('bob')])).stderr, /is a reset token/);

  const { token } = await json(...CREATE, '--subject', 'customer', '--kept-elsewhere');
  t.like(await verdictFor(auth, token), { name: 'Cus', roles: ['buyer'] });
  t.deepEqual(await json('revoke', '--token', token), { revoked: 1 });
});

test('the command shows who acts in a session, and ends it', async (t) => {
  const { auth, act, run, json } = await start(t);
  const { access_token, refresh_token, session_id } = await act();
  t.regex((await run(['sessions', '--user', 'Cus'])).stdout, new RegExp(`ACTOR.*\n${session_id} .* Age `));
  for (const token of [access_token, refresh_token])
    t.regex((await run(['inspect', token])).stdout, /Actor +Age \(agent\)/);
  t.regex(
    (await run(['events', '--user', 'Cus'])).stdout,
    /impersonation_started .* actor Age \(agent\) .* ticket 7/,
  );

  await json('revoke', '--user', 'Age');
  t.is(await verdictFor(auth, access_token), 'token_revoked');
  t.like(await json('inspect', refresh_token), { event: { reason: "its actor's session ended" } });
});
