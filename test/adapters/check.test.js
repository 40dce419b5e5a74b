import test from 'ava';
import { createTestAuth } from 'retoken/testing';

const requestWith = (token, path = '/orders') =>
  new Request(`https://api.example.com${path}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
  });

async function start(t, options) {
  const auth = await createTestAuth(options);
  t.teardown(() => auth.close());
  return { auth, token: await auth.tokenFor({ roles: ['staff'] }) };
}

test('check() takes a fetch Request, and gives the user, the token and the headers', async (t) => {
  const { auth, token } = await start(t);
  const user = await auth.verify(token);
  t.deepEqual(await auth.check(requestWith(token), { role: 'staff' }), {
    ok: true,
    user,
    token,
    headers: { Vary: 'Authorization' },
  });

  auth.advance('30m');
  const renewed = await auth.check(requestWith(token));
  t.not(renewed.token, token);
  t.deepEqual(renewed.headers, {
    Vary: 'Authorization',
    ReToken: renewed.token,
    'Cache-Control': 'no-store',
    'Access-Control-Expose-Headers': 'ReToken',
  });
});

test('a refusal makes a whole Response', async (t) => {
  const { auth, token } = await start(t);
  const { ok, status, headers, body, error } = await auth.check(requestWith(token), { audience: 'billing' });
  t.deepEqual([ok, status, error.code], [false, 401, 'token_invalid']);
  const response = Response.json(body, { status, headers });
  t.regex(response.headers.get('WWW-Authenticate'), /invalid_token/);
  t.like(await response.json(), { error: 'token_invalid' });
});

test('a guest passes where no token is needed, unless there is a requirement', async (t) => {
  const { auth } = await start(t);
  const except = 'GET /products/:id';
  t.like(await auth.check(requestWith(undefined, '/products/7?a=b'), { except }), {
    ok: true,
    user: undefined,
  });
  t.like(await auth.check(requestWith(undefined, '/products/7'), { except, role: 'staff' }), {
    ok: false,
    status: 401,
  });
});

test('a token that getToken finds in a header makes the response vary with that', async (t) => {
  const { auth, token } = await start(t, { getToken: (request) => request.headers.get('X-Token') });
  const { headers } = await auth.check(
    new Request('https://api.example.com', { headers: { 'X-Token': token } }),
  );
  t.is(headers.Vary, 'Authorization, Cookie, x-token');
});

test('check() names a wrong argument, and a requirement that is undefined opens nothing', async (t) => {
  const { auth, token } = await start(t);
  for (const [args, message] of [
    [[token], /use verify\(\)/],
    [[requestWith(token), { roles: 'admin' }], /roles/],
    [[requestWith(token), { role: undefined }], /role/],
    [[requestWith(token), { has: [] }], /has/],
    [[requestWith(token), { except: 'FETCH /a' }], /method/],
  ])
    await t.throwsAsync(auth.check(...args), { code: 'invalid_setting', message });
});

test('has needs a claim of the token itself, with any value', async (t) => {
  const { auth } = await start(t);
  const request = requestWith(await auth.tokenFor({ claims: { desk: false, floor: null } }));
  t.true((await auth.check(request, { has: ['desk', 'floor'] })).ok);
  for (const has of ['room', 'toString']) t.is((await auth.check(request, { has })).status, 403);
});
