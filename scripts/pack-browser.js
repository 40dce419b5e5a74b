// `npm run pack:browser [-- FOLDER]`: makes retoken-browser-VERSION.tgz, the client alone, with no dependencies.
import { execSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';

const { version, license, author } = JSON.parse(readFileSync('package.json', 'utf8'));
const manifest = {
  name: 'retoken-browser',
  version,
  description: "Retoken's browser client: one session for all tabs, with sliding renewal",
  license,
  author,
  type: 'module',
  sideEffects: false,
  main: './index.js',
  types: './index.d.ts',
  exports: { '.': { types: './index.d.ts', default: './index.js' }, './package.json': './package.json' },
};

const destination = resolve(process.env.INIT_CWD ?? '.', process.argv[2] ?? '.');
const folder = mkdtempSync(join(tmpdir(), 'retoken-browser-'));
try {
  cpSync('dist/browser', folder, { recursive: true, filter: (path) => !path.endsWith('.map') });
  for (const name of readdirSync(folder)) {
    const text = readFileSync(join(folder, name), 'utf8');
    writeFileSync(join(folder, name), text.replace(/^\/\/# sourceMappingURL=.*/m, ''));
  }
  cpSync('LICENSE', join(folder, 'LICENSE'));
  writeFileSync(join(folder, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
  writeFileSync(
    join(folder, 'README.md'),
    `# retoken-browser\n\nThe same client as \`retoken/browser\`, without the server. Its manual is Retoken's docs/browser.md.\n`,
  );
  const name = execSync('npm pack --silent', { cwd: folder, encoding: 'utf8' }).trim();
  mkdirSync(destination, { recursive: true });
  cpSync(join(folder, name), join(destination, name));
  console.log(join(destination, name));
} finally {
  rmSync(folder, { recursive: true, force: true });
}
