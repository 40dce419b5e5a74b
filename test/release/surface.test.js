// Programs are written against these names. A release may add to surface.json, and never take from it.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import * as library from 'retoken';
import * as browser from 'retoken/browser';
import * as express from 'retoken/express';
import * as fastify from 'retoken/fastify';
import * as hono from 'retoken/hono';
import * as testing from 'retoken/testing';
import * as verifierEntry from 'retoken/verifier';
import { createProgram } from '../../dist/cli/run.js';
import { definitionOf, envNameOf, OPTION_NAMES, SETTING_NAMES } from '../../dist/config/schema.js';
import { EVENT_TYPES } from '../../dist/store/events.js';
import { VERIFIER_KEY } from '../support/app.js';
import { deployment } from '../support/command.js';
import { migrationFiles, ROOT } from '../support/folders.js';
import { SHARED_SECRET } from '../support/issuers.js';

const pinned = JSON.parse(readFileSync(join(import.meta.dirname, 'surface.json'), 'utf8'));
const namesOf = (object) => Object.keys(object).sort();

function usagesOf(command, path) {
  const operands = command.registeredArguments.map((argument) =>
    argument.required ? `<${argument.name()}>` : `[${argument.name()}]`,
  );
  const usage = [path, ...operands, ...command.options.map(({ long }) => long).sort()].join(' ');
  return [usage, ...command.commands.flatMap((below) => usagesOf(below, `${path} ${below.name()}`))];
}

const PARTS = {
  exports: () => ({
    retoken: namesOf(library),
    'retoken/browser': namesOf(browser),
    'retoken/express': namesOf(express),
    'retoken/fastify': namesOf(fastify),
    'retoken/hono': namesOf(hono),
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
    };
  },
  async routes(t) {
    const { api } = await deployment(t, { verifierKey: VERIFIER_KEY }).serve();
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
