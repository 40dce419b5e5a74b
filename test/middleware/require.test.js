import test from 'ava';
import { startChain, whoAmI } from '../support/guarded.js';

const policies = {
  staff: (user) => user.staff === true,
  owner: async (user, ctx) => ctx.query.owner === user.sub,
  vague: () => 'yes',
  broken: () => Promise.reject(new Error('The policy broke.')),
};

async function requiring(t, requirement) {
  const chain = (auth) => [auth.protect({ optional: true }), auth.require(requirement), whoAmI];
  const started = await startChain(t, chain, { policies });
  const statusFor = async (user, path = '/') =>
    (await started.api.get(path, await started.tokenFor(user))).status;
  return { ...started, statusFor };
}

test('any one of the roles will do, and a role matches whole', async (t) => {
  const { statusFor } = await requiring(t, { role: ['admin', 'support'] });
  t.is(await statusFor({ roles: ['reader', 'support'] }), 200);
  t.is(await statusFor({ roles: 'admin' }), 200);
  for (const roles of [[], ['superadmin'], ['Admin'], ['admin,support']])
    t.is(await statusFor({ roles }), 403);
});

test('all of the claims must match, and a list must include the value', async (t) => {
  const { statusFor } = await requiring(t, { claims: { tier: 2, teams: 'red' } });
  t.is(await statusFor({ claims: { tier: 2, teams: 'red' } }), 200);
  t.is(await statusFor({ claims: { tier: 2, teams: ['blue', 'red'] } }), 200);
  for (const claims of [{ tier: 2 }, { tier: '2', teams: 'red' }, { tier: 2, teams: 'infrared' }])
    t.is(await statusFor({ claims }), 403);
});

test('all of the policies must allow, async ones too, along with the role', async (t) => {
  const { statusFor } = await requiring(t, { role: 'editor', policy: ['staff', 'owner'] });
  const user = { roles: ['editor'], claims: { staff: true } };
  t.is(await statusFor(user, '/?owner=user-1'), 200);
  t.is(await statusFor(user, '/?owner=user-2'), 403);
  t.is(await statusFor({ ...user, claims: {} }, '/?owner=user-1'), 403);
  t.is(await statusFor({ ...user, roles: [] }, '/?owner=user-1'), 403);
});

test('a policy that gives anything but true, or throws, lets nobody through', async (t) => {
  t.is(await (await requiring(t, { policy: 'vague' })).statusFor(), 403);
  t.is(await (await requiring(t, { policy: 'broken' })).statusFor(), 500);
});

test('no user is 401 with the reason, and not allowed is 403', async (t) => {
  const { api, clock, token } = await requiring(t, { role: 'admin' });
  t.like(await api.get('/'), { status: 401, error: 'token_missing' });
  const refused = await api.get('/', token);
  t.like(refused, { status: 403, error: 'forbidden' });
  t.regex(refused.body.error_description, /"admin"/);

  clock.advance('15m');
  t.truthy((await api.get('/', token)).renewal, 'a 403 carries the renewal too');
  clock.advance('2h');
  t.like(await api.get('/', token), { status: 401, error: 'token_expired' });
});

test('an unknown policy or an empty requirement fails when the route is set up', async (t) => {
  const { auth } = await requiring(t, {});
  for (const [requirement, message] of [
    [{ policy: 'ownr' }, /no policy "ownr".*Did you mean owner/],
    [{ policy: 'constructor' }, /no policy "constructor"/],
    [{ roles: ['admin'] }, /"roles".*Did you mean role/],
    [{ role: undefined }, /role/],
    [{ role: [] }, /role must not be empty/],
    [{ claims: { tier: undefined } }, /claims.tier needs a value/],
    ['admin', /require\(\) must be an object/],
  ])
    t.throws(() => auth.require(requirement), { code: 'invalid_setting', message });
});
