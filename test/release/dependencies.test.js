import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ROOT } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';
import { launch } from '../support/programs.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

test('the dependencies are exactly the packages that the source names', (t) => {
  const sources = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((path) => /\.c?ts$/.test(path));
  const named = sources.flatMap((path) => [
    ...read(join('src', path)).matchAll(
      /(?:from |import\(|resolve\(|url\)\()['`]((?:@[\w-]+\/)?[a-z][\w-]*)['/]/g,
    ),
  ]);
  // Koa's types are in our own, so users need them too.
  const used = new Set([...named.map(([, name]) => name), '@types/koa']);
  // Named in messages.
  used.delete('retoken');
  const { dependencies, peerDependencies } = JSON.parse(read('package.json'));
  t.deepEqual([...used].sort(), Object.keys({ ...dependencies, ...peerDependencies }).sort());
});

test('an instance on SQLite loads no PostgreSQL, Redis, Swagger or metrics code', async (t) => {
  const cwd = projectWithPackage(t);
  writeFileSync(
    join(cwd, 'app.cjs'),
    `require('retoken').createRetoken().then(async (auth) => {
       auth.routes();
       await auth.close();
       console.log(Object.keys(require.cache).join('\\n'));
     });`,
  );
  const { stdout, stderr } = await launch(process.execPath, ['app.cjs'], { cwd }).exited;
  t.regex(stdout, /node_modules.better-sqlite3/, stderr);
  t.notRegex(stdout, /node_modules.(pg|ioredis|rate-limiter-flexible|swagger-ui-dist|prom-client)[\\/]/);
});

test('retoken/verifier and the adapters load no store, routes, accounts or framework', async (t) => {
  const cwd = projectWithPackage(t);
  const hooks = `import { writeSync } from 'node:fs';
    export const load = (url, context, next) => (writeSync(1, url + '\\n'), next(url, context));`;
  writeFileSync(join(cwd, 'hooks.js'), hooks);
  writeFileSync(
    join(cwd, 'app.js'),
    `(await import('node:module')).register('./hooks.js', import.meta.url);
     for (const entry of ['verifier', 'express', 'fastify', 'fetch', 'hono']) await import('retoken/' + entry);`,
  );
  const { code, stdout, stderr } = await launch(process.execPath, ['app.js'], { cwd }).exited;
  t.is(code, 0, stderr);
  t.regex(stdout, /dist.guard.guard/);
  t.notRegex(stdout, /dist.(store|routes|accounts|changes|operator)\//);
  t.notRegex(stdout, /node_modules.(koa|@koa|knex|better-sqlite3|pg|ioredis|@node-rs)\//);
});
