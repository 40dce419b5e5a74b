// check() keeps its steps for each set of options. No set may ever get the steps of another.
import test from 'ava';
import { createTestAuth } from 'retoken/testing';
import { perOptions } from '../../dist/guard/per-options.js';

async function start(t, options) {
  const auth = await createTestAuth(options);
  t.teardown(() => auth.close());
  const token = await auth.tokenFor({ roles: ['staff'], claims: { plan: { tier: 1 }, level: 1 } });
  const outcomeOf = (headers) => (given) =>
    auth.check(new Request('https://api.example.com/orders', { headers }), given).then(
      (verdict) => verdict.status ?? 'ok',
      (error) => error.code,
    );
  return { auth, asUser: outcomeOf({ Authorization: `Bearer ${token}` }), asGuest: outcomeOf({}) };
}

test('equal options share what was made of them, until many others have come', (t) => {
  const madeFor = perOptions(() => ({}));
  const options = () => ({ role: ['a', 'b'], claims: { level: 1 }, except: ['/a', /^\/b/] });
  const first = madeFor(options());
  t.is(madeFor(options()), first);
  for (let org = 0; org < 1000; org++) madeFor({ claims: { org } });
  t.not(madeFor(options()), first);
});

test('options with a function are not kept, since it may hold a request', (t) => {
  const madeFor = perOptions(() => ({}));
  const options = { except: [() => true] };
  t.not(madeFor(options), madeFor(options));
});

test('options that only look alike are each judged for what they are', async (t) => {
  const { asUser, asGuest } = await start(t);
  const answering = (answer) => () => answer;
  for (const [ask, options, outcome] of [
    [asUser, {}, 'ok'],
    [asUser, { role: undefined }, 'invalid_setting'],
    [asUser, Object.create({ role: 'admin' }), 403],
    [asUser, Object.defineProperty({}, 'role', { value: 'admin' }), 403],
    [
      asUser,
      new Proxy({}, { has: (_, name) => name === 'role', get: (_, name) => ({ role: 'admin' })[name] }),
      403,
    ],
    [asUser, { claims: Object.defineProperty({}, 'level', { value: 2 }) }, 'ok'],
    [asUser, { claims: { level: 2 } }, 403],
    [asUser, { claims: {} }, 'ok'],
    [asUser, { claims: { [Symbol('level')]: 2 } }, 'invalid_setting'],
    [asUser, { role: ['admin', 'staff'] }, 'ok'],
    [asUser, { role: ['admin,staff'] }, 403],
    [asUser, { claims: { level: 1 } }, 'ok'],
    [asUser, { claims: { level: '1' } }, 403],
    [asUser, { claims: { level: 1n } }, 403],
    [asGuest, { except: /orders/ }, 'ok'],
    [asGuest, { except: '/orders/' }, 401],
    [asGuest, { except: /ORDERS/i }, 'ok'],
    [asGuest, { except: /ORDERS/ }, 401],
    [asGuest, { except: answering(true) }, 'ok'],
    [asGuest, { except: answering(false) }, 401],
  ]) {
    t.is(await ask(options), outcome);
    t.is(await ask(options), outcome);
  }
});

test('options that are changed between calls count as they are now', async (t) => {
  const { asUser } = await start(t);
  const roles = { role: ['staff'] };
  t.is(await asUser(roles), 'ok');
  roles.role[0] = 'admin';
  t.is(await asUser(roles), 403);
  t.is(await asUser({ role: ['staff'] }), 'ok');

  const plan = { tier: 2 };
  t.is(await asUser({ claims: { plan } }), 403);
  plan.tier = 1;
  t.is(await asUser({ claims: { plan: { tier: 2 } } }), 403);
  t.is(await asUser({ claims: { plan } }), 'ok');
});

test('calls that overlap keep their own users, and each hook gets its own request', async (t) => {
  const seen = [];
  const note = (request) => void seen.push(request);
  const { auth } = await start(t, {
    policies: { own: async (user, request) => request.url.endsWith(user.sub) },
    onRejected: (error, request) => note(request),
    errorBody: (error, request) => note(request),
  });
  const requestOf = async (subject, path) =>
    new Request(`https://api.example.com${path}`, {
      headers: { Authorization: `Bearer ${await auth.tokenFor(subject)}` },
    });
  const requests = [await requestOf('a', '/a'), await requestOf('b', '/a'), await requestOf('c', '/c')];
  const verdicts = await Promise.all(requests.map((request) => auth.check(request, { policy: 'own' })));
  t.deepEqual(
    verdicts.map(({ user, status }) => user?.sub ?? status),
    ['a', 403, 'c'],
  );
  t.deepEqual(
    seen.map((request) => requests.indexOf(request)),
    [1, 1],
  );
});
