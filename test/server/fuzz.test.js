import test from 'ava';
import fc from 'fast-check';
import { routesOf } from '../../dist/routes/router.js';
import { SERVICE_KEY, VERIFIER_KEY } from '../support/app.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { rounds } from '../support/quick.js';
import { rawRequest, READ_KEY, startServiceApp } from '../support/service-app.js';
import { testEachStore } from '../support/stores.js';

const check = (all, ...parts) =>
  fc.assert(fc.asyncProperty(...parts), { seed: 20_240_611, numRuns: rounds({ quick: all / 5, all }) });

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.constantFrom('', '\0', '\ud800', '%', "' or 1=1 --", '?', '__proto__', 'constructor', 'ﷺ'.repeat(254)),
);
const value = fc.oneof(
  text,
  fc.array(text),
  fc.jsonValue({ stringUnit: 'binary' }),
  fc.dictionary(text, text),
);
const headerText = fc.string({
  unit: fc.oneof(
    fc.integer({ min: 0x20, max: 0xff }).map((code) => String.fromCharCode(code === 0x7f ? 9 : code)),
    fc.constantFrom(
      'Bearer ',
      'Basic ',
      'http://',
      'cookie',
      'retoken_refresh_1=',
      '"',
      '[',
      '::',
      '@',
      ',',
      '%',
    ),
  ),
});

const PASSWORDS = { password: PASSWORD, current_password: PASSWORD, new_password: PASSWORD };
const GOOD = { username: 'demo', subject: 'user-1', token: 'x', grant_type: 'refresh_token', ...PASSWORDS };

/** Good values for the fields that a route has, with one replaced, so that the rubbish gets past the others. */
function bodiesFor({ body: { shape } }) {
  const needed = Object.keys(shape).filter((name) => !shape[name].safeParse(undefined).success);
  const good = Object.fromEntries(needed.map((name) => [name, GOOD[name]]));
  return fc
    .tuple(fc.constantFrom(...Object.keys(shape)), value)
    .map(([name, bad]) => ({ ...good, [name]: bad }));
}

function assertAnswered(t, { status, body }) {
  if (status >= 500 || (status >= 400 && !body.error_description))
    throw new Error(`${status} ${JSON.stringify(body)}`);
  t.pass();
}

testEachStore('no value in any field of any body causes a 5xx', async (t, store) => {
  const { api, parts } = await startServiceApp(t, { ...store, loginLimit: 'off', verifierKey: VERIFIER_KEY });
  for (const [n, route] of routesOf(parts)
    .filter(({ body }) => body)
    .entries()) {
    const { access_token } = await api.register(`user-${n}`);
    const path = route.path.replace(':id', claimsOf(access_token).sub);
    const key = route.access === 'verifier' ? VERIFIER_KEY : SERVICE_KEY;
    const token = /^\/auth\/(?!feed)/.test(route.path) ? access_token : key;
    await check(40, bodiesFor(route), fc.constantFrom('json', 'json', 'form'), async (body, type) =>
      assertAnswered(t, await api.send(route.method, path, { token, [type]: structuredClone(body) })),
    );
  }
});

testEachStore('no cursor, filter or id causes a 5xx', async (t, store) => {
  const { api, auth, parts: core } = await startServiceApp(t, store);
  const { access_token: token } = await auth.issue({ subject: 'user-1', roles: ['retoken:admin'] });
  const cursor = fc.oneof(text, fc.bigInt().map(String), fc.uint8Array());
  const query = fc.oneof(
    fc.record({ after: cursor.map((position) => Buffer.from(position).toString('base64url')) }),
    fc.dictionary(fc.constantFrom('after', 'limit', 'user', 'subject', 'role'), text, { maxKeys: 1 }),
  );
  for (const { path } of routesOf(core).filter((route) => route.query)) {
    await check(60, query, async (sent) =>
      assertAnswered(t, await api.get(`${path}?${new URLSearchParams(sent)}`, token)),
    );
  }
  const id = fc.array(fc.constantFrom('%00', '%', '%ff', '%2F', '%ED%A0%80', 'a', '%0a', ';'), {
    minLength: 1,
  });
  await check(60, fc.constantFrom('/auth/sessions/', '/admin/users/'), id, async (path, parts) =>
    assertAnswered(t, await api.send('DELETE', path + parts.join(''), { token })),
  );
});

test.serial('no bytes as a body cause a 5xx', async (t) => {
  const { api } = await startServiceApp(t);
  const pieces = fc.constantFrom(
    '{',
    '}',
    '[',
    ']',
    '"',
    ':',
    '=',
    '&',
    '.',
    '%',
    'token',
    '__proto__',
    '1e999',
  );
  const headers = fc.record({
    'Content-Type': fc.constantFrom(
      'application/json',
      'application/json; charset=nonsense',
      'application/x-www-form-urlencoded',
      'multipart/form-data',
      ';',
    ),
    'Content-Encoding': fc.constantFrom('identity', 'identity', 'gzip', 'deflate'),
  });
  const body = fc.oneof(fc.uint8Array(), fc.string({ unit: pieces }));
  await check(300, fc.record({ body, headers }), async (request) =>
    assertAnswered(t, await api.send('POST', '/oauth/revoke', request)),
  );
});

test.serial('no header causes a 5xx on any route', async (t) => {
  const { api, auth, parts } = await startServiceApp(t, {
    verifierKey: VERIFIER_KEY,
    issuer: 'a name',
    trustProxy: 1,
    corsOrigins: 'http://a',
  });
  const { refresh_token } = await auth.issue({ subject: 'user-1' });
  const names = ['Authorization', 'Cookie', 'Origin', 'User-Agent', 'Idempotency-Key', 'Retoken-Storage'];
  const forwarded = ['For', 'Host', 'Proto'].map((name) => `X-Forwarded-${name}`);
  const headers = fc.dictionary(fc.constantFrom(...names, ...forwarded), headerText, { minKeys: 3 });

  await check(
    300,
    fc.constantFrom(...routesOf(parts)),
    headerText,
    headers,
    async ({ method, path }, host, sent) => {
      const lines = Object.entries({ ...sent, Host: host }).map((header) => header.join(': '));
      const { status } = await rawRequest(
        api.url,
        `${method.replace('ALL', 'GET')} ${path} HTTP/1.1`,
        ...lines,
      );
      return status < 500;
    },
  );
  await check(100, headers, async (sent) => {
    const request = { headers: { ...sent, 'Retoken-Storage': 'cookie' } };
    assertAnswered(t, await api.post('/auth/refresh', { refresh_token }, request));
  });
});

test.serial('an altered token is never accepted, and ends nothing', async (t) => {
  const { api, auth } = await startServiceApp(t);
  const pair = await auth.issue({ subject: 'user-1', roles: ['retoken:admin'] });
  const part = (json) => Buffer.from(JSON.stringify(json)).toString('base64url');
  const read = (encoded) => JSON.parse(Buffer.from(encoded, 'base64url'));
  const [header, claims, signature] = pair.access_token.split('.');

  // Not the last character, some of whose bits base64 does not use.
  const spliced = (token) =>
    fc
      .tuple(fc.nat(token.length - 2), fc.constantFrom('', '.', 'A', 'AA', '0', '-', '=', '\xe9', ' x'))
      .map(([at, put]) => token.slice(0, at) + put + token.slice(at + 1));
  const changed = (encoded) =>
    fc
      .tuple(fc.constantFrom(...Object.keys(read(encoded))), fc.oneof(fc.constant('none'), fc.jsonValue()))
      .map(([name, other]) => part({ ...read(encoded), [name]: other }));
  const tokens = fc.oneof(
    spliced(pair.access_token),
    spliced(pair.refresh_token),
    changed(header).chain((other) =>
      fc.constantFrom(`${other}.${claims}.${signature}`, `${other}.${claims}.`),
    ),
    changed(claims).map((other) => `${header}.${other}.${signature}`),
  );

  await check(150, tokens, async (token) => {
    fc.pre(token !== pair.access_token && token !== pair.refresh_token);
    const [introspected, revoked, ...refused] = await Promise.all([
      api.post('/oauth/introspect', { token }, { token: READ_KEY }),
      api.post('/oauth/revoke', { token }),
      api.get('/auth/check', token),
      api.get('/admin/users', token),
      api.refresh(token),
    ]);
    return (
      introspected.body.active === false &&
      revoked.status === 200 &&
      refused.every(({ status }) => status === 401)
    );
  });
  t.is((await api.me(pair.access_token)).status, 200);
  t.is((await api.refresh(pair.refresh_token)).status, 200);
});
