import { gzipSync } from 'node:zlib';
import ava from 'ava';
import { build } from 'esbuild';
import { createClient } from 'retoken/browser';
import { DEMO, startScene, test } from '../support/browser.js';
import { ROOT } from '../support/folders.js';
import { sampleWith } from '../support/manual.js';
import { launch } from '../support/programs.js';

/** Bundles code as an app's build would. */
async function bundle(contents) {
  const stdin = { contents, resolveDir: ROOT, loader: 'jsx' };
  const { outputFiles } = await build({
    stdin,
    bundle: true,
    minify: true,
    format: 'esm',
    jsx: 'automatic',
    write: false,
  });
  return outputFiles[0].text;
}

ava('the client is within 6.5 KiB minified and gzipped, without the adapters and browserKey', async (t) => {
  const { length } = gzipSync(await bundle("export { createClient } from 'retoken/browser';"));
  t.log(`${length} bytes`);
  t.true(length <= 6.5 * 1024);
});

ava('server-side rendering sees nobody signed in, and the process can exit', async (t) => {
  const script = `
    import { createElement, useSyncExternalStore } from 'react';
    import { renderToString } from 'react-dom/server';
    import { createClient } from 'retoken/browser';
    for (const options of [undefined, { baseUrl: '/api', storage: 'cookie' }]) {
      const auth = createClient(options);
      await auth.ready;
      const Name = () => String(useSyncExternalStore(auth.onChange, () => auth.user, () => auth.user));
      console.log(renderToString(createElement(Name)));
    }`;
  const { exited } = launch(process.execPath, ['--input-type=module', '--eval', script], { cwd: ROOT });
  t.like(await exited, { code: 0, stdout: 'null\nnull\n', stderr: '' });
});

ava('a bad option is refused by name', (t) => {
  for (const [options, message] of [
    [{ baseURL: 'https://api.example.com' }, /no option "baseURL"/],
    [{ baseUrl: 'localhost:3000' }, /^baseUrl takes a URL/],
    [{ origins: 'https://files.example.com' }, /^origins must be of type array/],
    [{ origins: ['files.example.com'] }, /^origins takes a URL/],
    [{ storage: 'session' }, /^storage must be/],
    [{ storage: new Map() }, /^storage must be/],
    [{ storage: { getItem: async () => null, setItem() {}, removeItem() {} } }, /not async/],
  ]) {
    t.throws(() => createClient(options), { code: 'invalid_setting', message });
  }
});

test('the examples in docs/browser.md run, the React one among them', async (t) => {
  const { tab, api, count, rows } = await startScene(t, { signedIn: false });
  await api.invalidate((await api.register()).access_token);
  const samples = [
    sampleWith('docs/browser.md', 'createClient'),
    sampleWith('docs/browser.md', 'useSyncExternalStore'),
    sampleWith('docs/browser.md', 'attachAxios'),
  ];
  const content = await bundle(`
    import { createRoot } from 'react-dom/client';
    const { username, password } = ${JSON.stringify(DEMO)};
    ${samples.join('\n').replaceAll('https://api.example.com', api.url)}
    createRoot(document.body.appendChild(document.createElement('div'))).render(<Account />);`);
  await tab.addScriptTag({ content, type: 'module' });

  await tab.getByRole('button', { name: 'Log out demo' }).click();
  await tab.getByRole('link', { name: 'Log in' }).waitFor();
  await tab.waitForFunction(() => localStorage.length === 0);
  t.is(count('/orders'), 3);
  t.deepEqual(await rows('sessions'), []);
});
