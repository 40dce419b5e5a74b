import { cpSync, existsSync, lstatSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { nodeFileTrace } from '@vercel/nft';
import test from 'ava';
import { hashSync } from 'bcryptjs';
import { build } from 'esbuild';
import webpack from 'webpack';
import { COMMAND, environment, whenListening } from '../support/command.js';
import { sampleWith } from '../support/manual.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { clientFor, freePort, PASSWORD } from '../support/http.js';
import { projectWithPackage } from '../support/installed.js';
import { PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';
import { launch } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

/** Without it, no CommonJS package works in an ES module that esbuild has made. */
const REQUIRE = "const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);";

const SERVER = `
  import { createRetoken } from 'retoken';
  createRetoken().then(async (auth) => {
    console.log((await auth.verify((await auth.issue({ subject: 'user-1' })).access_token)).sub);
    await auth.close();
  }, (error) => console.log(error.code, error.message));`;

/** Bundles `contents` two folders deep, as Retoken's own files are, in an app that has migrations. Then runs it. */
async function runBundled(t, contents, { format, external }) {
  const cwd = projectWithPackage(t);
  mkdirSync(join(cwd, 'migrations/compatible'), { recursive: true });
  writeFileSync(
    join(cwd, 'migrations/0001_orders.js'),
    "export const up = async () => console.log('The migration of the app ran.'), down = up;",
  );
  const outfile = join(cwd, `dist/server/index.${format === 'esm' ? 'mjs' : 'cjs'}`);
  await build({
    stdin: { contents, resolveDir: cwd },
    bundle: true,
    platform: 'node',
    banner: { js: format === 'esm' ? REQUIRE : '' },
    logLevel: 'silent',
    format,
    external,
    outfile,
  });
  const { stdout, stderr } = await launch(process.execPath, [outfile], { cwd }).exited;
  return { stdout, stderr, hasStore: existsSync(join(cwd, 'data')) };
}

for (const format of ['esm', 'cjs']) {
  test(`bundled as ${format}, a server says to keep retoken external, and runs no migration`, async (t) => {
    const { stdout, stderr, hasStore } = await runBundled(t, SERVER, { format });
    t.regex(stdout, /^invalid_setting .*--external:retoken.*\n$/, stderr);
    t.false(hasStore);
  });

  test(`bundled as ${format} with retoken external, a server works`, async (t) => {
    const { stdout, stderr } = await runBundled(t, SERVER, { format, external: ['retoken'] });
    t.is(stdout, 'user-1\n', stderr);
  });

  test(`bundled as ${format}, a verifier and decodeToken work`, async (t) => {
    const contents = `
      import { createVerifier, decodeToken } from 'retoken';
      const [trust, token] = ${JSON.stringify([{ ...PARTNER, secret: SHARED_SECRET }, await partnerToken()])};
      createVerifier({ trust })
        .then((verifier) => verifier.verify(token))
        .then(({ sub }) => console.log(sub, decodeToken(token).header.alg));`;
    const { stdout, stderr } = await runBundled(t, contents, { format });
    t.is(stdout, 'partner-1 HS256\n', stderr);
  });
}

test("the manual's command bundles the README's app, which then starts", async (t) => {
  const cwd = projectWithPackage(t);
  const app = sampleWith('README.md', 'createRetoken').replaceAll('4000', '0');
  writeFileSync(join(cwd, 'server.js'), `${app}\nconsole.log('Started.');\nprocess.exit();`);
  const [, ...args] = sampleWith('docs/library.md', 'esbuild').trim().split(' ');
  t.like(await launch(join(ROOT, 'node_modules/.bin/esbuild'), args, { cwd }).exited, { code: 0 });
  const { stdout, stderr } = await launch(process.execPath, ['dist/server/server.js'], { cwd }).exited;
  t.is(stdout, 'Started.\n', stderr);
});

async function runWithWebpack(t, externals) {
  const cwd = projectWithPackage(t);
  writeFileSync(join(cwd, 'server.js'), SERVER);
  const stats = await promisify(webpack)({
    mode: 'none',
    target: 'node',
    context: cwd,
    entry: './server.js',
    output: { path: join(cwd, 'dist'), filename: 'server.cjs', chunkFilename: '[id].cjs' },
    externals,
  });
  t.deepEqual(
    stats.compilation.errors.map(({ message }) => message),
    [],
  );
  return launch(process.execPath, ['dist/server.cjs'], { cwd }).exited;
}

test.serial('bundled by webpack, a server builds, and says to keep retoken external', async (t) => {
  const { stdout, stderr } = await runWithWebpack(t);
  t.regex(stdout, /^invalid_setting .*in webpack, externals.*\n$/, stderr);
});

test.serial('bundled by webpack with retoken external, a server works', async (t) => {
  const { stdout, stderr } = await runWithWebpack(t, { retoken: 'commonjs retoken' });
  t.is(stdout, 'user-1\n', stderr);
});

/** Copies the files that @vercel/nft finds for `entry` into an empty folder, and gives the entry's copy. */
async function traced(t, entry) {
  const folder = tempFolder(t);
  // It believes that Node 20 lacks the condition "module-sync", which packages below qs use.
  const { fileList } = await nodeFileTrace([entry], { base: '/', conditions: ['node', 'module-sync'] });
  for (const file of fileList) {
    const [from, to] = [join('/', file), join(folder, file)];
    mkdirSync(dirname(to), { recursive: true });
    if (lstatSync(from).isSymbolicLink()) symlinkSync(join(folder, realpathSync(from)), to);
    else cpSync(from, to);
  }
  return join(folder, entry);
}

test.serial('traced by @vercel/nft, a server starts, serves its files and checks any password', async (t) => {
  t.timeout(5 * 60_000);
  const cwd = realpathSync(projectWithPackage(t));
  writeFileSync(
    join(cwd, 'server.js'),
    `import Koa from 'koa';
     import { createRetoken } from 'retoken';
     const auth = await createRetoken({ dataDir: process.argv[2], registration: 'open' });
     const server = new Koa().use(auth.routes({ docs: true })).listen(0, '127.0.0.1', () =>
       console.log('listening on http://127.0.0.1:' + server.address().port));`,
  );
  const dataDir = tempFolder(t);
  const running = launch(process.execPath, [await traced(t, join(cwd, 'server.js')), dataDir]);
  t.teardown(() => running.kill());
  const { api } = await whenListening(running);
  for (const path of ['/retoken.js', '/openapi.json', '/docs/swagger-ui.css', '/docs/swagger-ui-bundle.js'])
    t.is((await api.get(path)).status, 200, path);
  await api.register();

  const users = join(cwd, 'users.json');
  writeFileSync(users, JSON.stringify([{ username: 'imported', password_hash: hashSync(PASSWORD, 4) }]));
  const imported = await launch(process.execPath, [COMMAND, 'users', 'import', users], {
    env: environment({ dataDir }),
  }).exited;
  t.is(imported.code, 0, imported.stderr);
  await api.login('imported');
});

/** Builds a Next.js app with Turbopack, which also traces it, and gives what its one route answers from the traced copy. */
async function answerOfNext(t, config) {
  t.timeout(10 * 60_000);
  const cwd = realpathSync(projectWithPackage(t, ['next', 'react', 'react-dom']));
  mkdirSync(join(cwd, 'app'));
  writeFileSync(
    join(cwd, 'app/route.js'),
    `import { createRetoken } from 'retoken';
     export const POST = () => createRetoken()
       .then((auth) => auth.users.create({ username: 'demo', password: '${PASSWORD}' }))
       .then(({ username }) => username, ({ code, message }) => code + ' ' + message)
       .then((text) => new Response(text));`,
  );
  // The project's packages are links to ours.
  const all = { ...config, output: 'standalone', outputFileTracingRoot: '/' };
  writeFileSync(join(cwd, 'next.config.js'), `export default ${JSON.stringify(all)};`);
  const port = await freePort();
  const env = { ...environment(), NEXT_TELEMETRY_DISABLED: '1', HOSTNAME: '127.0.0.1', PORT: port };
  const built = await launch(process.execPath, ['node_modules/next/dist/bin/next', 'build'], { cwd, env })
    .exited;
  t.is(built.code, 0, built.stdout + built.stderr);

  const folder = tempFolder(t);
  cpSync(join(cwd, '.next/standalone'), folder, { recursive: true, verbatimSymlinks: true });
  const running = launch(process.execPath, [join(folder, cwd, 'server.js')], { env });
  t.teardown(() => running.kill());
  await eventually('Next.js is ready', () => running.output.stdout.includes('Ready'));
  return (await clientFor(`http://127.0.0.1:${port}`).post('/')).body;
}

test.serial('bundled by Turbopack, a server builds, and says to keep retoken external', async (t) => {
  t.regex(await answerOfNext(t), /^invalid_setting .*serverExternalPackages: \['retoken'\]/);
});

test.serial('kept external and traced by Turbopack, a server works', async (t) => {
  t.is(await answerOfNext(t, { serverExternalPackages: ['retoken'] }), 'demo');
});
