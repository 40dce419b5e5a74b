// What the cache alone must know. The database is away in these tests, so it cannot make up for a gap.
import test from 'ava';
import { RetokenError } from 'retoken';
import { createRevocationCache } from '../../dist/revocation/cache.js';
import { tailHash } from '../../dist/tokens/token-cache.js';
import { editAccount } from '../support/accounts.js';
import { startApp } from '../support/app.js';
import { claimsOf, times } from '../support/http.js';

function refuseRequests({ store }) {
  const { read } = store;
  store.read = (work, lane) =>
    lane === 'log' ? read(work, lane) : Promise.reject(new RetokenError('unavailable', 'Away.'));
  return () => void (store.read = read);
}

test.serial(
  'entries last through sweeps for as long as any skew, touch no other token, and then go',
  async (t) => {
    const started = await startApp(t, { clockSkew: '5m' });
    const { auth, api, clock, parts, sweep } = started;
    const [ended, revoked, untouched] = await times(
      3,
      async (n) => (await auth.issue({ subject: `user-${n}` })).access_token,
    );
    const outdated = (await api.register()).access_token;
    await api.invalidate(ended);
    await api.invalidate(revoked, 'token');
    await editAccount(started, claimsOf(outdated).sub, { roles: ['support'] });
    t.like(await api.get('/', untouched), { status: 200, renewal: null });

    clock.advance('1499s');
    await sweep();
    const comeBack = refuseRequests(parts);
    const answers = await Promise.all(
      [ended, revoked, outdated, untouched].map((token) => api.get('/', token)),
    );
    t.deepEqual(
      answers.map(({ error }) => error),
      ['token_revoked', 'token_revoked', 'unavailable', undefined],
    );
    t.is(parts.revocations.size(), 3);

    comeBack();
    clock.advance('1s');
    await sweep();
    t.is(parts.revocations.size(), 0);
  },
);

test.serial('a later change of roles is remembered for as long as the tokens before it', async (t) => {
  const started = await startApp(t);
  const { api, clock, sweep } = started;
  const { access_token } = await api.register();
  const setRoles = (...roles) => editAccount(started, claimsOf(access_token).sub, { roles });
  await setRoles('admin');
  clock.advance('20m');
  const { renewal } = await api.get('/', access_token);
  await setRoles();
  clock.advance('6m');
  await sweep();
  t.deepEqual((await api.get('/', renewal)).body.roles, []);
});

test.serial("a session is not taken for revoked because its hash is another's", (t) => {
  const cache = createRevocationCache();
  const tokenOf = (sid) => ({ claims: { sid }, sessionHash: tailHash(sid), epoch: 0, key: {} });
  cache.apply({ kind: 'session', target: 'one-0123456789', cache_until: 1 });
  t.true(cache.isRevoked(tokenOf('one-0123456789'), 0));
  t.false(cache.isRevoked(tokenOf('two-0123456789'), 0));
});

test('after a restart of the store, what this process wrote and never read back is forgotten', (t) => {
  const cache = createRevocationCache();
  const apply = (kind, threshold, seq) => cache.apply({ kind, target: 'id', threshold, cache_until: 1, seq });
  for (const kind of ['everyone', 'outdated']) (apply(kind, 2, 1), apply(kind, 5));
  cache.startOver(true);
  const fates = [
    [1, 9],
    [2, 2],
    [2, 3],
  ].map(([epoch, serial]) => cache.fateOf('id', { epoch, serial }));
  t.deepEqual(fates, ['revoked', 'changed', undefined]);
});
