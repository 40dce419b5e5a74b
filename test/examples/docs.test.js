import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ROOT } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';
import { SHARED_SECRET } from '../support/issuers.js';
import { launch } from '../support/programs.js';

/** What the examples take for granted. Each is run as a module of its own, with a new app and router. */
const RUNNER = `
  import { Router } from '@koa/router';
  import Koa from 'koa';
  import { createRetoken } from 'retoken';

  const handler = () => {};
  const handlers = { addOrder: handler, removeOrder: handler, removeAccount: handler, showProduct: handler };
  Object.assign(globalThis, handlers, { createRetoken, auth: await createRetoken() });
  for (const file of process.argv.slice(2)) {
    Object.assign(globalThis, { app: new Koa(), router: new Router() });
    await import(file);
  }
  process.exit();`;

for (const page of ['library.md', 'managing.md', 'migrating.md', 'frameworks.md']) {
  test(`the examples in docs/${page} run`, async (t) => {
    const cwd = projectWithPackage(t, ['express', 'fastify', 'hono']);
    const blocks = readFileSync(join(ROOT, 'docs', page), 'utf8').matchAll(/^```js\n(.*?)^```$/gms);
    const files = [...blocks].map(([, code], index) => {
      writeFileSync(join(cwd, `example-${index}.js`), code);
      return `./example-${index}.js`;
    });
    t.true(files.length > 0);

    writeFileSync(join(cwd, 'run.js'), RUNNER);
    const env = {
      ...process.env,
      NODE_ENV: 'test',
      PARTNER_SECRET: SHARED_SECRET,
      OLD_JWT_SECRET: SHARED_SECRET,
    };
    const { code, stderr } = await launch(process.execPath, ['run.js', ...files], { cwd, env }).exited;
    t.is(code, 0, stderr);
  });
}
