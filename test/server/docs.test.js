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
