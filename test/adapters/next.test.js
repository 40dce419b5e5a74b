// What needs no build of a Next.js app. The rest is in test/examples/next.test.js.
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { NextRequest } from 'next/server.js';
import { forNext } from 'retoken/next';
import { startCookieApp } from '../support/cookies.js';
import { ROOT } from '../support/folders.js';
import { projectWithPackage } from '../support/installed.js';
import { launch } from '../support/programs.js';

const PAGES = { loginUrl: '/login', reauthenticateUrl: '/confirm' };

const pageAt = (path, headers, init) =>
  new NextRequest(`http://localhost:3000${path}`, { headers: { accept: 'text/html', ...headers }, ...init });

/** `'next'` if the proxy lets the request go on, and else its `Location` or status. */
async function outcomeOf(proxy, request) {
  const { status, headers } = await proxy(request);
  return headers.has('x-middleware-next') ? 'next' : (headers.get('Location') ?? status);
}

test("the proxy leaves open the login page and the build's files, and nothing like them", async (t) => {
  const proxy = forNext((await startCookieApp(t)).auth, PAGES).proxy();
  for (const path of ['/login', '/login/', '/login?next=%2F', '/_next/static/a.js', '/_next/image?url=a'])
    t.is(await outcomeOf(proxy, pageAt(path)), 'next', path);
  for (const path of ['/login/a', '/logins', '/confirm', '/_next/images', '/_next/static/../../orders'])
    t.regex(await outcomeOf(proxy, pageAt(path)), /\/login\?next=/, path);
});

test('with maxAge, the proxy lets an older login reach only the page that asks again', async (t) => {
  const { auth, signIn, clock } = await startCookieApp(t);
  const proxy = forNext(auth, PAGES).proxy({ maxAge: '5m' });
  const cookie = await signIn();
  clock.advance('6m');
  t.is(await outcomeOf(proxy, pageAt('/a', { cookie })), 'http://localhost:3000/confirm?next=%2Fa');
  t.is(await outcomeOf(proxy, pageAt('/confirm', { cookie })), 'next');
  t.is(await outcomeOf(proxy, pageAt('/confirm')), 'http://localhost:3000/login?next=%2Fconfirm');
});

test('the proxy redirects to the origin that the browser knows', async (t) => {
  const { auth } = await startCookieApp(t, { trustProxy: 1 });
  const request = pageAt('/a', { 'x-forwarded-host': 'shop.test', 'x-forwarded-proto': 'https' });
  t.is(await outcomeOf(forNext(auth, PAGES).proxy(), request), 'https://shop.test/login?next=%2Fa');
  const elsewhere = forNext(auth, { loginUrl: 'https://id.test/login' }).proxy();
  t.is(await outcomeOf(elsewhere, request), 'https://id.test/login?next=%2Fa');
});

test('the proxy refuses an app with a basePath', async (t) => {
  const proxy = forNext((await startCookieApp(t)).auth, PAGES).proxy();
  const request = pageAt('/shop/a', {}, { nextConfig: { basePath: '/shop' } });
  await t.throwsAsync(proxy(request), { code: 'invalid_setting', message: /basePath/ });
});

test('a mistake in setting it up is refused before the instance starts', (t) => {
  const getAuth = () => t.fail('It has been started.');
  const auth = forNext(getAuth);
  for (const [mistake, message] of [
    [() => forNext(Promise.resolve()), /forNext\(\) takes no promise/],
    [() => forNext(getAuth, { loginUrl: 'login' }), /must be a path/],
    [() => auth.proxy(pageAt('/'), {}), /with the parentheses/],
    [() => auth.proxy({ rol: 'staff' }), /rol/],
    [() => auth.protect({ role: 'staff' }), /handler first/],
    [() => auth.protect(() => {}, 'staff'), /protect\(\)/],
    [() => auth.routes({ only: ['none'] }), /only/],
  ])
    t.throws(mistake, { code: 'invalid_setting', message });
});

test('forNext() refuses the Next.js 16.0 of its project', async (t) => {
  const cwd = projectWithPackage(t);
  const [ours, theirs] = [ROOT, cwd].map((folder) => join(folder, 'node_modules/next'));
  mkdirSync(theirs);
  for (const name of readdirSync(ours).filter((name) => name !== 'package.json'))
    symlinkSync(join(ours, name), join(theirs, name));
  writeFileSync(join(theirs, 'package.json'), '{"version": "16.0.9"}');
  const program = "import { forNext } from 'retoken/next'; forNext(() => {});";
  const { stderr } = await launch(process.execPath, ['--input-type=module', '-e', program], { cwd }).exited;
  t.regex(stderr, /needs Next\.js 16\.1 or later, and this is 16\.0\.9/);
});

test('a FormData in the place of the fields is named', async (t) => {
  const auth = forNext((await startCookieApp(t)).auth);
  for (const call of [auth.login, auth.reauthenticate, auth.logout])
    await t.throwsAsync(call(new FormData()), { message: /no FormData/ });
});
