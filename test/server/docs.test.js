import ava from 'ava';
import { SERVICE_KEY } from '../support/app.js';
import { newProfile, test } from '../support/browser.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { launch } from '../support/programs.js';
import { startServiceApp } from '../support/service-app.js';

test('Swagger UI authorizes and calls a route, and asks nothing of another origin', async (t) => {
  const { api } = await startServiceApp(t);
  const { access_token } = await api.register();
  const profile = await newProfile(t);

  for (const [address, scheme, secret, operation, expected] of [
    ['/docs', 'accessToken', access_token, 'auth-getAuthMe', '"name": "demo"'],
    ['/docs/', 'serviceKey', SERVICE_KEY, 'admin-getAdminUsers', '"username": "demo"'],
  ]) {
    const page = await profile.newPage();
    page.setDefaultTimeout(120_000);
    const origins = new Set();
    const faults = [];
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
    await page.goto(api.url + address);

    await page.getByRole('button', { name: 'Authorize', exact: true }).click();
    const form = page.locator('.auth-container', { hasText: scheme });
    await form.locator('input').fill(secret);
    await form.getByText('Authorize').click();
    await form.getByText('Close').click();

    const block = page.locator(`#operations-${operation}`);
    await block.locator('.opblock-summary-control').click();
    await block.getByRole('button', { name: 'Execute' }).click();
    t.true((await block.locator('.live-responses-table').innerText()).includes(expected));
    t.deepEqual([...origins], [api.url]);
    t.deepEqual(faults, []);
  }
});

for (const type of ['application/json', 'application/x-www-form-urlencoded']) {
  test(`Swagger UI sends the written examples and nothing more, as ${type}`, async (t) => {
    const { api } = await startServiceApp(t);
    const page = await (
      await newProfile(t, { extraHTTPHeaders: { Authorization: `Bearer ${SERVICE_KEY}` } })
    ).newPage();
    page.setDefaultTimeout(120_000);
    await page.goto(`${api.url}/docs`);

    async function execute(operation, id) {
      const block = page.locator(`#operations-${operation}`);
      await block.locator('.opblock-summary-control').click();
      await block.locator('.body-param-content-type select').selectOption(type);
      if (id) await block.getByPlaceholder('id', { exact: true }).fill(id);
      const [response] = await Promise.all([
        page.waitForResponse((response) => response.request().method() !== 'GET'),
        block.getByRole('button', { name: 'Execute' }).click(),
      ]);
      await block.locator('.opblock-summary-control').click();
      t.true(response.ok(), `${operation}: ${response.request().postData()}`);
      return { sent: response.request().postDataJSON(), ...(await response.json()) };
    }

    const { id } = await execute('admin-postAdminUsers');
    const login = await execute('auth-postAuthLogin');
    t.deepEqual(login.sent, { username: 'demo', password: 'choose-a-password' });
    const patched = await execute('admin-patchAdminUsersId', id);
    t.like(patched, { username: 'demo', locked: false, roles: ['support'] });
    const { session_id } = await execute('admin-postAdminSessions');
    await execute('admin-patchAdminSessionsId', session_id);
    t.like(await execute('admin-postAdminUserChanged'), { changed: 1 });
    t.like(await execute('admin-postAdminRevoke'), { revoked: 1 });
  });
}

ava('neither the library nor the service loads prom-client or Swagger until asked', async (t) => {
  const script = `
    import { createRequire } from 'node:module';
    await import('./dist/index.js');
    const { startService } = await import('./dist/server/service.js');
    const service = await startService(${JSON.stringify({ port: 0, dataDir: tempFolder(t), serviceKey: SERVICE_KEY })});
    const report = () => console.log(/prom-client|swagger/.test(Object.keys(createRequire(import.meta.url).cache)));
    report();
    await fetch(service.url + '/metrics', { headers: { Authorization: 'Bearer ${SERVICE_KEY}' } });
    report();
    await service.stop();`;
  const { stdout } = await launch(process.execPath, ['--input-type=module'], { cwd: ROOT, input: script })
    .exited;
  t.is(stdout, 'false\ntrue\n');
});
