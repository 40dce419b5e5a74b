import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Validator } from '@seriousme/openapi-schema-validator';
import test from 'ava';
import { z } from 'zod';
import { routesOf } from '../../dist/routes/router.js';
import { SERVICE_KEY, VERIFIER_KEY } from '../support/app.js';
import { ROOT } from '../support/folders.js';
import { PASSWORD } from '../support/http.js';
import { startServiceApp } from '../support/service-app.js';

async function described(t, options) {
  const started = await startServiceApp(t, options);
  const document = (await started.api.get('/openapi.json')).body;
  const operations = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => [`${method.toUpperCase()} ${path}`, operation]),
  );
  return { ...started, document, operations: new Map(operations) };
}

/** Stricter than the document, so that a field which it does not mention fails too. */
function checkerOf(schema) {
  const close = (_name, part) => (part?.properties ? { additionalProperties: false, ...part } : part);
  return z.fromJSONSchema(JSON.parse(JSON.stringify(schema), close));
}

test('the document is valid OpenAPI 3.1, whatever the settings', async (t) => {
  for (const options of [{}, { sessionCookie: 'on' }, { envelope: true, header: 'X-Token', scheme: '' }]) {
    const { document, operations } = await described(t, options);
    const validator = new Validator();
    t.deepEqual(await validator.validate(document), { valid: true });
    t.is(validator.version, '3.1');
    t.is(new Set([...operations.values()].map(({ operationId }) => operationId)).size, operations.size);
    t.like(
      document.components.securitySchemes.accessToken,
      options.header ? { type: 'apiKey', name: 'X-Token' } : { type: 'http', scheme: 'bearer' },
    );
  }
});

test('it names the session cookie only where that is taken', async (t) => {
  const takers = async (options) =>
    [...(await described(t, options)).operations].flatMap(([name, { security }]) =>
      security.some((one) => one.sessionCookie) ? name : [],
    );
  t.deepEqual(await takers(), []);
  const names = await takers({ sessionCookie: 'on' });
  t.true(names.includes('GET /auth/me') && names.includes('GET /auth/check'));
  t.notRegex(names.join(), /admin|reauthenticate/);
});

test('it lists every route, and so does the manual', async (t) => {
  const { operations, parts } = await described(t, { verifierKey: VERIFIER_KEY, sessionCookie: 'on' });
  const ofLibrary = routesOf(parts).map(({ method, path }) => `${method.replace('ALL', 'GET')} ${path}`);
  const ofService = ['/healthz', '/readyz', '/metrics', '/docs', '/docs/:file', '/openapi.json'];
  const listed = [...operations.keys()].map((name) => name.replace(/{(\w+)}/, ':$1'));
  t.deepEqual(listed.toSorted(), [...ofLibrary, ...ofService.map((path) => `GET ${path}`)].sort());

  const pages = ['api', 'feed', 'session-cookie'];
  const manual = pages.map((page) => readFileSync(join(ROOT, `docs/${page}.md`), 'utf8')).join();
  t.deepEqual(
    listed.filter((name) => !manual.includes(`\`${name}\``)),
    [],
  );
});

test('it gives the limits that the requests are checked against', async (t) => {
  const { operations } = await described(t);
  t.like(operations.get('POST /admin/users').requestBody.content['application/json'].schema, {
    required: ['username', 'password'],
    additionalProperties: false,
    properties: {
      username: { type: 'string', maxLength: 254 },
      password: { minLength: 8, maxLength: 1024 },
      roles: { type: 'array' },
      claims: { type: 'object' },
      locked: { type: 'boolean' },
    },
  });
  t.like(
    operations.get('GET /admin/events').parameters.find(({ name }) => name === 'limit'),
    { in: 'query', required: false, schema: { type: 'integer', minimum: 1, maximum: 1000, default: 100 } },
  );
});

test('the examples that were written reach the document, and fit their schemas', async (t) => {
  const { operations } = await described(t);
  for (const [name, { requestBody }] of operations) {
    if (!requestBody || name.includes('/oauth/')) continue;
    const { schema } = requestBody.content['application/json'];
    t.true(checkerOf(schema).safeParse(schema.examples?.[0]).success && 'examples' in schema, name);
  }
});

test('an operation refuses a caller with no credentials exactly if the document says so', async (t) => {
  const { api, operations } = await described(t);
  for (const [name, { security }] of operations)
    t.is((await api.send(...name.split(' '))).status === 401, security.length > 0, name);
});

for (const envelope of [false, true]) {
  test(`every operation's real answer fits its schema${envelope ? ', with ENVELOPE' : ''}`, async (t) => {
    const { api, operations } = await described(t, { envelope });
    const untried = new Set(operations.keys());

    async function call(name, { id, fails, ...request } = {}) {
      const { responses, requestBody } = operations.get(name);
      if (request.json) checkerOf(requestBody.content['application/json'].schema).parse(request.json);
      const { status, headers, body } = await api.send(...name.replace(/{\w+}/, id).split(' '), request);
      const response = responses[fails ? 'default' : status];
      t.truthy(response, `${name} answered ${status}`);
      untried.delete(name);

      const schema = response.content?.['application/json']?.schema;
      if (schema) t.is(checkerOf(schema).safeParse(body).error, undefined, name);
      else
        for (const type in response.content)
          t.true(type === '*/*' || headers.get('Content-Type').startsWith(type));
      return body.data ?? body;
    }

    const credentials = { username: 'demo', password: PASSWORD };
    const first = await call('POST /auth/register', { json: credentials });
    await call('POST /auth/login', { json: credentials, headers: { 'Retoken-Storage': 'cookie' } });
    const { refresh_token } = await call('POST /auth/refresh', {
      json: { refresh_token: first.refresh_token },
    });
    const pair = await call('POST /oauth/token', { json: { grant_type: 'refresh_token', refresh_token } });
    const user = { token: pair.access_token };
    const admin = { token: SERVICE_KEY };

    for (const path of ['/auth/me', '/auth/check', '/auth/check/envoy', '/auth/sessions'])
      await call(`GET ${path}`, user);
    for (const token of [pair.access_token, pair.refresh_token, 'rubbish'])
      await call('POST /oauth/introspect', { ...admin, json: { token } });
    const other = await call('POST /admin/sessions', { ...admin, json: { subject: 'user-1', roles: ['a'] } });
    const { id } = await call('POST /admin/users', {
      ...admin,
      json: { ...credentials, username: 'second' },
    });
    await call('PATCH /admin/users/{id}', { ...admin, id, json: { claims: { plan: 'pro' } } });
    for (const list of ['sessions', 'events', 'users']) await call(`GET /admin/${list}`, admin);
    await call('PATCH /admin/sessions/{id}', {
      ...admin,
      id: other.session_id,
      json: { claims: { org: 1 } },
    });
    await call('POST /admin/user-changed', { ...admin, json: { subject: 'user-1', roles: ['b'] } });
    await call('POST /auth/reauthenticate', { ...user, json: { password: PASSWORD } });
    await call('DELETE /admin/users/{id}', { ...admin, id });
    await call('POST /admin/revoke', { ...admin, json: { session: other.session_id } });
    await call('POST /auth/password', {
      ...user,
      json: { current_password: PASSWORD, new_password: PASSWORD },
    });
    await call('DELETE /auth/sessions/{id}', { ...user, id: pair.session_id });
    await call('POST /auth/invalidate', user);
    await call('POST /oauth/revoke', { json: user });
    await call('GET /auth/me', { ...user, fails: true });
    await call('POST /oauth/token', { fails: true });

    for (const name of untried) await call(name, { ...admin, id: 'swagger-ui.css' });
  });
}
