// Programs are written against these names. A release may add to surface.json, and never take from it.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import jwt from 'jsonwebtoken';
import Koa from 'koa';
import * as library from 'retoken';
import * as browser from 'retoken/browser';
import * as express from 'retoken/express';
import * as fastify from 'retoken/fastify';
import * as fetchEntry from 'retoken/fetch';
import * as hono from 'retoken/hono';
import * as next from 'retoken/next';
import * as testing from 'retoken/testing';
import * as verifierEntry from 'retoken/verifier';
import { createProgram } from '../../dist/cli/run.js';
import { definitionOf, envNameOf, OPTION_NAMES, SETTING_NAMES } from '../../dist/config/schema.js';
import { EVENT_TYPES } from '../../dist/store/tables/events.js';
import { VERIFIER_KEY } from '../support/app.js';
import { deployment } from '../support/command.js';
import { optionsOfCalls, wordsOfUnion } from '../support/declarations.js';
import { migrationFiles, ROOT } from '../support/folders.js';
import { SHARED_SECRET } from '../support/issuers.js';
import { serve } from './programs/serve.js';

const pinned = JSON.parse(readFileSync(join(import.meta.dirname, 'surface.json'), 'utf8'));
const namesOf = (object) => Object.keys(object).sort();

function usagesOf(command, path) {
  const operands = command.registeredArguments.map((argument) =>
    argument.required ? `<${argument.name()}>` : `[${argument.name()}]`,
  );
  const usage = [path, ...operands, ...command.options.map(({ long }) => long).sort()].join(' ');
  return [usage, ...command.commands.flatMap((below) => usagesOf(below, `${path} ${below.name()}`))];
}

function describe(value) {
  if (value?.app instanceof Koa) return 'ctx';
  if (typeof value?.sub === 'string') return 'claims';
  if (value?.constructor === Object) return `{${namesOf(value).join(', ')}}`;
  return value instanceof Error ? value.name : (value?.constructor.name ?? String(value));
}

/** Makes an app call every hook and listener. Gives the different lists of arguments that each one got. */
async function argumentsOfHooks(t) {
  const got = {};
  const hook =
    (name, result) =>
    (...args) => {
      got[name] = [...new Set(got[name]).add(`(${args.map(describe).join(', ')})`)].sort();
      return result;
    };

  const auth = await testing.createTestAuth({
    authenticate: hook('authenticate', { subject: 'ada' }),
    loadUser: hook('loadUser', {}),
    getToken: hook('getToken'),
    onVerified: hook('onVerified'),
    onRejected: hook('onRejected'),
    errorBody: hook('errorBody'),
    policies: { any: hook('policies', true) },
    validators: hook('validators'),
    trust: { issuer: 'other', audience: 'api', secret: SHARED_SECRET, mapClaims: hook('mapClaims', {}) },
  });
  t.teardown(auth.close);
  auth.on('login', hook('on'));
  const app = new Koa().use(auth.routes()).use(auth.protect({ except: hook('except', false) }));
  const call = await serve(app.use(auth.require({ policy: 'any' })));

  const signing = { subject: 'bob', issuer: 'other', audience: 'api', expiresIn: '1h' };
  for (const token of ['nonsense', jwt.sign({}, SHARED_SECRET, signing)]) await call('/', { token });

  const client = browser.createClient({ baseUrl: call.url });
  client.onChange(hook('client.onChange'));
  client.onStatus(hook('client.onStatus'));
  await client.login({ username: 'ada', password: 'secret' });
  await client.reauthenticate({ password: 'secret' });
  auth.watch(await auth.verify(await client.accessToken()), hook('watch'));
  await client.logout();

  await auth.refresh((await auth.issue({ subject: 'ada' })).refresh_token);
  await browser.createClient({ baseUrl: call.url, fetch: hook('client.fetch', new Response()) }).fetch('/');
  library.configFromEnv({ RETOKEN_TYPO: '1' }, { onWarning: hook('onWarning') });
  return got;
}

const PARTS = {
  exports: () => ({
    retoken: namesOf(library),
    'retoken/browser': namesOf(browser),
    'retoken/express': namesOf(express),
    'retoken/fastify': namesOf(fastify),
    'retoken/fetch': namesOf(fetchEntry),
    'retoken/hono': namesOf(hono),
    'retoken/next': namesOf(next),
    'retoken/testing': namesOf(testing),
    'retoken/verifier': namesOf(verifierEntry),
  }),
  async members(t) {
    const testAuth = await testing.createTestAuth();
    const verifier = await library.createVerifier({
      trust: [{ issuer: 'other', audience: 'api', secret: SHARED_SECRET }],
    });
    t.teardown(() => Promise.all([testAuth.close(), verifier.close()]));
    const client = browser.createClient({ baseUrl: 'https://example.com' });
    return {
      createTestAuth: namesOf(testAuth),
      createVerifier: namesOf(verifier),
      createClient: namesOf(client),
      users: namesOf(testAuth.users),
      apiTokens: namesOf(testAuth.apiTokens),
      cookies: namesOf(testAuth.cookies),
      forFetch: namesOf(fetchEntry.forFetch(testAuth)),
      forNext: namesOf(next.forNext(testAuth)),
    };
  },
  options() {
    // Those that are settings are pinned below, with their defaults.
    const takesSettings = (path) => ['createRetoken', 'createTestAuth'].includes(path);
    return Object.fromEntries(
      Object.entries(optionsOfCalls()).map(([path, names]) => [
        path,
        names.filter((name) => !(takesSettings(path) && OPTION_NAMES.includes(name))),
      ]),
    );
  },
  hooks: argumentsOfHooks,
  errors: () =>
    Object.fromEntries(
      wordsOfUnion('retoken', 'ErrorCode').map((code) => [code, new library.RetokenError(code, '').status]),
    ),
  'errors of the client': () => wordsOfUnion('retoken/browser', 'ErrorCode'),
  async 'errors of OAuth'(t) {
    const auth = await testing.createTestAuth();
    t.teardown(auth.close);
    const call = await serve(new Koa().use(auth.routes()));
    const answers = [
      await call('/oauth/token', { json: { grant_type: 'password' } }),
      await call('/oauth/token', { json: { grant_type: 'refresh_token', refresh_token: 'nonsense' } }),
      await call('/oauth/introspect', { json: { token: 'nonsense' } }),
    ];
    return Object.fromEntries(answers.map(({ status, body }) => [body.error, status]));
  },
  async routes(t) {
    const { api } = await deployment(t, {
      verifierKey: VERIFIER_KEY,
      sessionCookie: 'on',
      extraRoutes: 'api-tokens,impersonation,reset',
    }).serve();
    const { paths } = (await api.get('/openapi.json')).body;
    return Object.fromEntries(
      Object.entries(paths).map(([path, methods]) => [path, namesOf(methods).join(' ')]),
    );
  },
  settings: () =>
    Object.fromEntries(
      OPTION_NAMES.map((name) => [
        envNameOf(name),
        SETTING_NAMES.includes(name) ? (definitionOf(name).default ?? null) : null,
      ]),
    ),
  commands: () => usagesOf(createProgram(), 'retoken').sort(),
  events: () => EVENT_TYPES,
  migrations() {
    const hashOf = (name) =>
      createHash('sha256')
        .update(readFileSync(join(ROOT, 'migrations', name), 'utf8').replaceAll('\r\n', '\n'))
        .digest('hex');
    return Object.fromEntries(migrationFiles().map((name) => [name, hashOf(name)]));
  },
};

for (const [part, read] of Object.entries(PARTS)) {
  test(`the ${part} are those that were released`, async (t) => {
    t.deepEqual(await read(t), pinned[part]);
  });
}
