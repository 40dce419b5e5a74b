// The commands that an operator needs for a stolen token, just after very many sessions have ended.
import { appAndCommand } from '../support/operator.js';
import { startRelay } from '../support/relay.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore } from '../support/stores.js';

testWith(HAS_POSTGRES, NEEDS_POSTGRES)('inspect and revoke --token do not load the log', async (t) => {
  const store = await postgresStore(t);
  const { auth, parts, run, restart } = await appAndCommand(t, store);
  const { access_token: token } = await auth.issue({ subject: 'user-1' });
  await auth.userChanged('user-1', { roles: ['staff'] });
  await parts.store.write(
    (db) =>
      db.raw(`alter table retoken_revocations disable trigger user;
        insert into retoken_revocations (kind, target, threshold, created_at, cache_until, keep_until)
        select 'session', gen_random_uuid(), 0, 0, 9e15, 9e15 from generate_series(1, 200000);
        alter table retoken_revocations enable trigger user`),
    'bulk',
  );
  await auth.close();

  // At this rate the log would take minutes, however fast the machine is.
  const relay = Object.assign(await startRelay(t, store.databaseUrl), { rate: 200_000 });
  async function command(...args) {
    const { code, stdout, stderr } = await run([...args, '--json'], { settings: { databaseUrl: relay.url } });
    t.is(code, 0, stderr);
    return JSON.parse(stdout);
  }
  const before = await command('inspect', token);
  t.true(before.accepted);
  t.regex(before.why, /roles or claims have changed/);
  t.deepEqual(await command('revoke', '--token', token), { revoked: 1 });
  t.like(await command('inspect', token), { accepted: false, error: 'token_revoked' });
  t.is((await (await restart()).api.me(token)).error, 'token_revoked');
});
