import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { build } from 'esbuild';
import { sampleWith } from '../support/manual.js';
import { ROOT } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';
import { PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';
import { launch } from '../support/programs.js';

/** What a user leaves out once esbuild has complained of native code and of knex's other drivers. */
const DRIVERS = ['@node-rs/argon2', 'better-sqlite3', 'knex'];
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
    const { stdout, stderr, hasStore } = await runBundled(t, SERVER, { format, external: DRIVERS });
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
    const { stdout, stderr } = await runBundled(t, contents, { format, external: DRIVERS });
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
