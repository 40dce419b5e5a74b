// Frameworks at the old end of what a project may have installed.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import Fastify420 from 'fastify420';
import { Hono } from 'hono';
import { Hono as Hono4 } from 'hono4';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { createTestAuth } from 'retoken/testing';
import { ROOT, tempFolder } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';
import { withoutNpm } from '../support/npm.js';
import { launch } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';

async function start(t, options) {
  const auth = await createTestAuth({ logLevel: 'silent', ...options });
  t.teardown(() => auth.close());
  return auth;
}

for (const [name, App] of Object.entries({ 'Hono 4.0': Hono4, Hono })) {
  // Alone, since the tests below hold up the event loop, and a renewal has a deadline.
  test.serial(`${name}: a Response that the app sends to everyone gets nobody's token`, async (t) => {
    const [done, refused, failed] = [204, 401, 500].map((status) => new Response(null, { status }));
    const onVerified = (_user, c) => c.req.path !== '/fails' || Promise.reject(new Error('on purpose'));
    const auth = await start(t, { errorBody: () => refused, onVerified });
    const guard = forHono(auth);
    const app = new App().onError(() => failed).use(guard.protect({ optional: true }));
    app.get('/staff', guard.require({ role: 'staff' })).get('*', () => done);

    const headers = { Authorization: `Bearer ${await auth.tokenFor()}` };
    auth.advance('15m');
    for (const path of ['/', '/staff'])
      t.truthy((await app.request(path, { headers })).headers.get('ReToken'), path);
    await app.request('/fails', { headers });
    t.is((await app.request('/')).headers.get('ReToken'), null);
    for (const { headers: shared, status } of [done, refused, failed])
      t.deepEqual(
        [...shared.keys()].filter((header) => header !== 'vary'),
        [],
        String(status),
      );
  });
}

onlyWithAll(test)('npm installs the package beside Fastify 4.20, Express 3 and Hono 3', async (t) => {
  const cwd = tempFolder(t);
  const { name, version, peerDependencies, peerDependenciesMeta } = JSON.parse(
    readFileSync(join(ROOT, 'package.json')),
  );
  const manifests = [
    { name, version, peerDependencies, peerDependenciesMeta },
    ...Object.entries({ fastify: '4.20.0', express: '3.21.2', hono: '3.12.0' }).map(([name, version]) => ({
      name,
      version,
    })),
  ];
  for (const manifest of manifests) {
    mkdirSync(join(cwd, manifest.name));
    writeFileSync(join(cwd, manifest.name, 'package.json'), JSON.stringify(manifest));
  }
  const dependencies = Object.fromEntries(manifests.map(({ name }) => [name, `file:${name}`]));
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ dependencies }));
  const env = withoutNpm();
  const { code, stderr } = await launch('npm', ['install', '--install-links', '--offline', '--no-audit'], {
    cwd,
    env,
  }).exited;
  t.is(code, 0, stderr);
});

test('forFastify() refuses the Fastify 4.20 of its project', async (t) => {
  const cwd = projectWithPackage(t);
  symlinkSync(join(ROOT, 'node_modules/fastify420'), join(cwd, 'node_modules/fastify'), 'junction');
  const program = `import 'fastify';
    import { forFastify } from 'retoken/fastify';
    import { createTestAuth } from 'retoken/testing';
    forFastify(await createTestAuth());`;
  const { stderr } = await launch(process.execPath, ['--input-type=module', '-e', program], { cwd }).exited;
  t.regex(stderr, /needs Fastify 4\.23 or later, and this is 4\.20\.0/);
});

test('the plugin and the hook refuse an app of Fastify 4.20 that came from elsewhere', async (t) => {
  const guard = forFastify(await start(t));
  await t.throwsAsync(() => Fastify420().register(guard.routes()).ready(), { message: /4\.23 or later/ });
  const app = Fastify420().addHook('onRequest', guard.protect());
  const { statusCode, body } = await app.get('/', async () => 'Reached').inject('/');
  t.is(statusCode, 500);
  t.regex(body, /4\.23 or later/);
});

test('a guard of forExpress() refuses the Express 3 of its project', async (t) => {
  const cwd = projectWithPackage(t);
  mkdirSync(join(cwd, 'node_modules/express'));
  writeFileSync(join(cwd, 'node_modules/express/package.json'), '{"version": "3.21.2"}');
  writeFileSync(join(cwd, 'node_modules/express/index.js'), '');
  const program = `import 'express';
    import { forExpress } from 'retoken/express';
    import { createTestAuth } from 'retoken/testing';
    forExpress(await createTestAuth()).protect();`;
  const { stderr } = await launch(process.execPath, ['--input-type=module', '-e', program], { cwd }).exited;
  t.regex(stderr, /needs Express 4 or later, and this is 3\.21\.2/);
});
