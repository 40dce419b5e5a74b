// A sample in the manual is taken from an example that the tests run, or has a test of its own, or is run here.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { compile } from '../support/compiler.js';
import { projectWithPackage } from '../support/installed.js';
import { SHARED_SECRET } from '../support/issuers.js';
import { filesIn, linksOn, PAGES, read, samplesOn, sampleWith } from '../support/manual.js';
import { launch } from '../support/programs.js';

const TESTS = filesIn('test', /\.test\.js$/).map((path) => read(path));
const linesOf = (code) => code.match(/\S.*/g);

/** Whether its lines stand in the same order in an example to which its page links. */
function isExcerpt({ page, code }) {
  const examples = linksOn(page).filter(({ target }) => /^examples\/.*\./.test(target));
  return examples.some(({ target }) => {
    const lines = linesOf(read(target));
    let next = 0;
    return linesOf(code).every((line) => (next = lines.indexOf(line, next) + 1) > 0);
  });
}

const WITH_OWN_TEST = new Set(
  TESTS.flatMap((source) => [...source.matchAll(/sampleWith\(\s*'([^']+)',\s*'([^']+)',?\s*\)/g)]).map(
    ([, page, text]) => sampleWith(page, text),
  ),
);
const SAMPLES = PAGES.flatMap(samplesOn).filter((sample) => !isExcerpt(sample));
const UNCLAIMED = SAMPLES.filter(({ code }) => !WITH_OWN_TEST.has(code));

/** Writes each sample into a file that is named for its page. */
function save(cwd, samples) {
  return samples.map(({ page, code }, index) => {
    const file = `./${page.replace(/\W/g, '-')}-${index}.js`;
    writeFileSync(join(cwd, file), `${code}\nexport {};`);
    return file;
  });
}

test('no sample is without a test', (t) => {
  const canRunHere = ({ page, language }) => language === 'js' && !page.startsWith('docs/browser');
  t.deepEqual(
    UNCLAIMED.filter((sample) => !canRunHere(sample)),
    [],
  );
});

test('the samples that have no test of their own run', async (t) => {
  const cwd = projectWithPackage(t);
  const files = save(
    cwd,
    UNCLAIMED.filter(({ language }) => language === 'js'),
  );
  t.true(files.length > 0);
  writeFileSync(
    join(cwd, 'run.js'),
    `import { Router } from '@koa/router';
     import Koa from 'koa';
     import { createRetoken } from 'retoken';

     const handler = () => {};
     const handlers = { addOrder: handler, removeOrder: handler, showProduct: handler };
     Object.assign(globalThis, handlers, { createRetoken, auth: await createRetoken() });
     for (const file of process.argv.slice(2)) {
       Object.assign(globalThis, { app: new Koa(), router: new Router() });
       await import(file);
     }
     process.exit();`,
  );
  const env = {
    ...process.env,
    NODE_ENV: 'test',
    PARTNER_SECRET: SHARED_SECRET,
    OLD_JWT_SECRET: SHARED_SECRET,
  };
  const { code, stderr } = await launch(process.execPath, ['run.js', ...files], { cwd, env }).exited;
  t.is(code, 0, stderr);
});

test("the server's JavaScript samples also compile as strict TypeScript", (t) => {
  const cwd = projectWithPackage(t, ['@types/express']);
  const files = save(
    cwd,
    SAMPLES.filter(({ page, language }) => language === 'js' && !page.startsWith('docs/browser')),
  );
  writeFileSync(
    join(cwd, 'given.d.ts'),
    `declare const app: import('koa');
     declare const router: InstanceType<typeof import('@koa/router').Router<import('retoken').AuthState>>;
     declare const createRetoken: typeof import('retoken').createRetoken;
     declare const auth: import('retoken').Retoken;
     declare const addOrder: () => void, removeOrder: () => void, showProduct: () => void;
     declare function findOrder(id: unknown): Promise<{ owner: string } | undefined>;
     declare function findOldSession(token: string): Promise<{ userId: string; roles: string[] } | undefined>;`,
  );
  const flags = ['--checkJs', '--skipLibCheck', '--maxNodeModuleJsDepth', '0'];
  t.is(compile(cwd, ...flags, 'given.d.ts', ...files), '');
});
