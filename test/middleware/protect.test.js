import cors from '@koa/cors';
import { Router } from '@koa/router';
import test from 'ava';
import { getRaw, PREFLIGHT, startChain, whoAmI } from '../support/guarded.js';

const protectedBy = (t, options) => startChain(t, (auth) => [auth.protect(options), whoAmI]);

async function statusesOf(api, paths) {
  const answers = await Promise.all(paths.map((path) => getRaw(api, path)));
  return answers.map(({ status }) => status);
}

test('except matches a path as the router would', async (t) => {
  const paths = [
    '/public',
    '/public/',
    '/PUBLIC',
    '/public?x=1',
    '/publicity',
    '/admin?x=/public',
    '/public/a',
  ];
  const { api } = await protectedBy(t, { except: ['/public'] });
  t.deepEqual(await statusesOf(api, paths), [200, 200, 200, 200, 401, 401, 401]);

  const routed = await startChain(t, () => [new Router().get('/public', whoAmI).routes()]);
  t.deepEqual(await statusesOf(routed.api, paths), [200, 200, 200, 200, 404, 404, 404]);
});

test('protect() in a router, with the empty path, covers every spelling of its prefix', async (t) => {
  const { api } = await startChain(t, (auth) => [
    new Router({ prefix: '/api' }).use('', auth.protect()).get(['/', '/orders'], whoAmI).routes(),
  ]);
  t.deepEqual(await statusesOf(api, ['/api', '/API/', '/api/orders', '/API/orders']), [401, 401, 401, 401]);
});

test('except takes parameters, wildcards, regular expressions and functions', async (t) => {
  const { api } = await protectedBy(t, {
    except: ['/', '/files/*rest', '/users/:id/avatar', /^\/docs\b/g, async (ctx) => ctx.query.open === 'yes'],
  });
  const open = ['/', '/files/a/b', '/users/7/avatar', '/docs', '/docs', '/any?open=yes'];
  t.deepEqual(new Set(await statusesOf(api, open)), new Set([200]));
  t.deepEqual(new Set(await statusesOf(api, ['/files', '/users/7', '/x/docs', '/any'])), new Set([401]));
});

test('a path that climbs out of an open folder is not open', async (t) => {
  const { api } = await protectedBy(t, { except: ['/public/*rest', /^\/assets\//] });
  const climbing = [
    '/public/../a',
    '/public/%2e%2E/a',
    '/public/..%2fa',
    '/public/..%5ca',
    '/assets/x/../..',
    '/assets/..',
  ];
  t.deepEqual(new Set(await statusesOf(api, climbing)), new Set([401]));
  t.deepEqual(await statusesOf(api, ['/public/a..b', '/public/..a']), [200, 200]);
});

test('an except function opens a path only by giving true', async (t) => {
  t.is((await (await protectedBy(t, { except: () => 'no' })).api.get('/')).status, 401);
  const { api } = await protectedBy(t, { except: () => Promise.reject(new Error('broken')) });
  t.is((await api.get('/')).status, 500);
});

for (const [name, options] of [
  ['on an open path', { except: '/' }],
  ['with optional', { optional: true }],
]) {
  test(`${name} a good token sets the user, and a stale or bad one is ignored`, async (t) => {
    const { api, clock, token } = await protectedBy(t, options);
    t.is((await api.get('/', token)).body.sub, 'user-1');
    clock.advance('2h');
    for (const sent of [token, 'rubbish', undefined]) {
      const answer = await api.get('/', sent);
      t.like(answer, { status: 200, body: { sub: 'nobody' } });
      t.is(answer.headers.get('Token-Expired'), null);
    }
  });

  test(`${name} the response says that an expired or revoked token was ignored`, async (t) => {
    const { auth, api, clock, token, tokenFor } = await protectedBy(t, options);
    const said = async (sent) => {
      const { headers } = await api.get('/', sent);
      return ['Token-Ignored', 'Access-Control-Expose-Headers', 'Cache-Control'].map((name) =>
        headers.get(name),
      );
    };
    const revoked = await tokenFor({});
    await auth.revoke({ token: revoked });
    for (const sent of [token, 'rubbish', undefined]) t.deepEqual(await said(sent), [null, null, null]);
    t.deepEqual(await said(revoked), ['token_revoked', 'Token-Ignored', 'no-store']);
    clock.advance('2h');
    t.deepEqual(await said(token), ['token_expired', 'Token-Ignored', 'no-store']);
  });
}

test('optional does not hide an outage', async (t) => {
  const loadUser = () => Promise.reject(new Error('down'));
  const chain = (auth) => [auth.protect({ optional: true }), whoAmI];
  const { api, clock, token } = await startChain(t, chain, { loadUser });
  clock.advance('30m');
  const answer = await api.get('/', token);
  t.like(answer, { status: 503, error: 'unavailable' });
  t.truthy(answer.headers.get('Retry-After'));
});

test('audience replaces the default audience', async (t) => {
  const { api, token, tokenFor } = await protectedBy(t, { audience: ['billing', 'reports'] });
  t.is((await api.get('/', await tokenFor({ audience: 'reports' }))).status, 200);
  t.is((await api.get('/', token)).error, 'token_invalid');
});

test('a second protect() with another audience takes away the user of the first', async (t) => {
  const chain = (auth) => [auth.protect(), auth.protect({ audience: 'billing', optional: true }), whoAmI];
  const { api, token } = await startChain(t, chain);
  t.is((await api.get('/', token)).body.sub, 'nobody');
});

for (const [where, chain, allowed] of [
  ['with no CORS middleware', (auth) => [auth.protect()], null],
  ['with CORS before protect()', (auth) => [cors(), auth.protect()], '*'],
  ['with CORS after protect()', (auth) => [auth.protect(), cors()], '*'],
  ['with CORS that refuses the origin', (auth) => [auth.protect(), cors({ origin: () => '' })], null],
  ['where require() is the guard', (auth) => [auth.protect({ optional: true }), auth.require()], null],
]) {
  test(`a preflight is never 401, and no OPTIONS request reaches the handler, ${where}`, async (t) => {
    const { api } = await startChain(t, (auth) => [...chain(auth), () => t.fail('The handler was reached.')]);
    const preflight = await api.send('OPTIONS', '/', { headers: PREFLIGHT });
    t.is(preflight.status, 204);
    t.is(preflight.headers.get('Access-Control-Allow-Origin'), allowed);
    t.is((await api.send('OPTIONS', '/')).status, 401);
    t.is((await api.send('DELETE', '/', { headers: PREFLIGHT })).status, 401);
  });
}

test('an OPTIONS request with only one of the two headers is no preflight', async (t) => {
  const { api } = await protectedBy(t);
  for (const [name, value] of Object.entries(PREFLIGHT))
    t.is((await api.send('OPTIONS', '/', { headers: { [name]: value } })).status, 401, name);
});

test("on an open path, a user that the app's own middleware has set stays unless a bad token came", async (t) => {
  const fromCookie = (ctx, next) => ((ctx.state.user = { sub: 'by-cookie' }), next());
  const { api } = await startChain(t, (auth) => [fromCookie, auth.protect({ optional: true }), whoAmI]);
  t.is((await api.get('/')).body.sub, 'by-cookie');
  t.is((await api.get('/', 'rubbish')).body.sub, 'nobody');
});

test('a request goes on with the user and the token that a validator has accepted', async (t) => {
  const validators = [async (token) => (token === 'opaque' ? { sub: 'partner' } : undefined)];
  const echo = (ctx) => void (ctx.body = [ctx.state.user.sub, ctx.state.token]);
  const { api } = await startChain(t, (auth) => [auth.protect(), echo], { validators });
  t.deepEqual((await api.get('/', 'opaque')).body, ['partner', 'opaque']);
});

test('verify() takes an audience, and tells a missing token from a bad one', async (t) => {
  const { auth, token, tokenFor } = await protectedBy(t);
  const audience = 'billing';
  t.is((await auth.verify(await tokenFor({ audience }), { audience })).aud, audience);
  await t.throwsAsync(auth.verify(token, { audience }), { code: 'token_invalid' });
  await t.throwsAsync(auth.verify(undefined), { code: 'token_missing' });
});

test('a refusal has the headers that tell a client what to do, and no others', async (t) => {
  const { api, clock, token } = await startChain(t, (auth) => [
    auth.protect(),
    auth.require({ role: 'admin' }),
  ]);
  const headersFor = async (sent) => {
    const { headers } = await api.get('/', sent);
    return ['WWW-Authenticate', 'Token-Expired', 'Retry-After'].map((name) => headers.get(name));
  };
  t.deepEqual(await headersFor(), ['Bearer realm="retoken"', null, null]);
  t.deepEqual(await headersFor(token), [
    'Bearer realm="retoken", error="insufficient_scope", error_description="This needs the role admin."',
    null,
    null,
  ]);
  clock.advance('2h');
  const [challenge, ...others] = await headersFor(token);
  t.regex(
    challenge,
    /^Bearer realm="retoken", error="invalid_token", error_description="[^"]*expired[^"]*"$/,
  );
  t.deepEqual(others, ['true', null]);
});

test('a handler cannot change the user that the next request sees', async (t) => {
  const meddle = (ctx) => {
    const { user } = ctx.state;
    ctx.body = JSON.stringify([user.roles, user.plan]);
    t.throws(() => user.roles.push('admin'));
    t.throws(() => (user.roles = ['admin']));
    t.throws(() => (user.plan.tier = 9));
  };
  const { api, tokenFor } = await startChain(t, (auth) => [auth.protect(), meddle]);
  const token = await tokenFor({ roles: ['reader'], claims: { plan: { tier: 1 } } });
  await api.get('/', token);
  t.is((await api.get('/', token)).body, '[["reader"],{"tier":1}]');
});

test('a wrong option of protect() fails at set-up, and is named', async (t) => {
  const { auth } = await protectedBy(t);
  for (const [options, message] of [
    [{ exept: [] }, /"exept".*Did you mean except/],
    [{ except: ['public'] }, /"public" must start with a slash/],
    [{ except: ['public/docs'] }, /"public\/docs" must start with a slash/],
    [{ except: ['/public/*'] }, /"\/public\/\*" is not a router path/],
    [{ except: [undefined] }, /except\[0\] must be a path/],
    [{ optional: 'false' }, /optional must be true or false/],
    [{ audience: [] }, /audience must not be empty/],
  ])
    t.throws(() => auth.protect(options), { code: 'invalid_setting', message });
});

test('an exclusive router skips a protect() of its own, as the manual warns, but not one in the app', async (t) => {
  const routesWith = (...inside) =>
    new Router({ exclusive: true })
      .use('', ...inside)
      .get('/', whoAmI)
      .routes();
  const skipping = await startChain(t, (auth) => [routesWith(auth.protect())]);
  t.is((await skipping.api.get('/')).status, 200);
  const safe = await startChain(t, (auth) => [auth.protect(), routesWith(auth.require())]);
  t.is((await safe.api.get('/')).status, 401);
});
