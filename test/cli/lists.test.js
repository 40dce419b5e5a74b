import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import test from 'ava';
import { pageOfEvents } from '../../dist/operator/lists.js';
import { COMMAND, environment } from '../support/command.js';
import { claimsOf } from '../support/http.js';
import { appAndCommand } from '../support/operator.js';
import { testEachStore } from '../support/stores.js';

const record = (parts, count, facts) =>
  parts.commit(
    { actor: 'test' },
    async (change) => {
      for (let n = 0; n < count; n++) change.record({ type: 'login_failed', reason: String(n), ...facts });
    },
    'bulk',
  );

testEachStore('sessions lists the live ones, of everyone or of one user', async (t, store) => {
  const { api, auth, run, json } = await appAndCommand(t, store);
  t.like(await run(['sessions']), { code: 0, stdout: 'No sessions.\n' });
  const pair = await api.register();
  await api.invalidate((await api.login()).access_token);
  await auth.issue({ subject: 'user-1' });

  t.is((await json('sessions')).length, 2);
  const { stdout } = await run(['sessions', '--user', 'Demo']);
  t.regex(stdout, new RegExp(`^ID +USER .*\n${pair.session_id}  demo .* no +127\\.0\\.0\\.1 .*\n$`));
});

testEachStore("events shows a user's history, newest first, after the account is gone", async (t, store) => {
  const { api, auth, run, json } = await appAndCommand(t, store);
  const { access_token } = await api.register();
  await api.invalidate(access_token, 'token');
  await auth.issue({ subject: 'user-1' });
  await json('users', 'delete', 'demo');

  const events = await json('events', '--user', 'DEMO');
  t.deepEqual(
    events.map(({ type }) => type),
    ['account_deleted', 'session_ended', 'token_revoked', 'login', 'account_created'],
  );
  t.deepEqual(
    await json('events', '--subject', claimsOf(access_token).sub, '--limit', '2'),
    events.slice(0, 2),
  );
  t.like(await run(['events', '--user', 'typo']), { code: 1, stdout: '' });
});

testEachStore(
  "events names the user of a theft and of a revoked token, as their session's others do",
  async (t, store) => {
    const { api, auth, clock, run, json } = await appAndCommand(t, store);
    const pairs = [await api.register(), await auth.issue({ subject: 'user-1', name: 'Other' })];
    for (const { access_token, refresh_token } of pairs) {
      await api.invalidate(access_token, 'token');
      await api.refresh(refresh_token);
      clock.advance('1m');
      await api.refresh(refresh_token);
    }
    const events = await json('events');
    for (const wanted of ['theft_detected', 'token_revoked']) {
      const names = events.filter(({ type }) => type === wanted).map(({ username }) => username);
      t.deepEqual(names, ['Other', 'demo'], wanted);
    }
    t.regex((await run(['events'])).stdout, /theft_detected +demo /);
    const inspected = await run(['inspect', '--json', '-'], { input: pairs[0].refresh_token });
    t.like(JSON.parse(inspected.stdout).event, { type: 'theft_detected', username: 'demo' });
  },
);

testEachStore('a list of several pages has each item once', async (t, store) => {
  const { parts, json } = await appAndCommand(t, store);
  await record(parts, 2000, { subject: 'user-1' });
  t.deepEqual(
    (await json('events', '--user', 'user-1')).map(({ reason }) => Number(reason)),
    Array.from({ length: 2000 }, (_, n) => 1999 - n),
  );
  await t.throwsAsync(pageOfEvents(parts, { limit: 1, after: 'x' }), { code: 'invalid_request' });
});

test.serial('control characters in stored text never reach the terminal', async (t) => {
  const { parts, run } = await appAndCommand(t);
  const reason = 'a\x1b[2Jb\x9bc\u202ed\ne';
  // As an earlier release has stored it.
  await record(parts, 1);
  await parts.store.write((db) => db('retoken_events').update({ reason }));
  t.regex((await run(['events'])).stdout, /a\\u001b\[2Jb\\u009bc\\u202ed\\u000ae/);
  const { stdout } = await run(['events', '--json']);
  t.regex(stdout, /^[ -~]+\n$/);
  t.is(JSON.parse(stdout)[0].reason, reason);
});

test.serial('a reader that stops early is no failure', async (t) => {
  const { parts, store, folder } = await appAndCommand(t);
  await record(parts, 10_000);
  const child = spawn(process.execPath, [COMMAND, 'events'], { cwd: folder, env: environment(store) });
  child.stdout.once('data', () => child.stdout.destroy());
  const [stderr, [code]] = await Promise.all([text(child.stderr), once(child, 'close')]);
  t.deepEqual({ code, stderr }, { code: 0, stderr: '' });
});
