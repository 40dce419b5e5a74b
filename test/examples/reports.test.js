import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { VERIFIER_KEY } from '../support/app.js';
import { deployment, whenListening } from '../support/command.js';
import { exampleWith, runExample } from '../support/examples.js';
import { projectWithPackage } from '../support/installed.js';
import { launch } from '../support/programs.js';
import { startService } from '../support/verifiers.js';

test('the second service refuses a token after logout, and signs off when it is stopped', async (t) => {
  const settings = { verifierKey: VERIFIER_KEY };
  const { serve, run } = deployment(t, settings);
  const { api, url } = await serve();
  const reports = await runExample(t, 'reports.js', settings, { AUTH_URL: url, PORT: 0 });

  const { access_token: token } = await api.register();
  t.like(await reports.api.get('/', token), { status: 200, body: { reports: [] } });
  await api.invalidate(token);
  t.is((await reports.api.get('/', token)).error, 'token_revoked');

  t.like(await reports.kill('SIGTERM'), { code: 0 });
  t.notRegex((await run(['followers'])).stdout, /verifier/);
});

test("the manual's verifier guards an app", async (t) => {
  const { api, auth } = await startService(t);
  const cwd = projectWithPackage(t);
  const example = exampleWith('docs/verifiers.md', 'createVerifier({').replace(/https:[^']+/, api.url);
  writeFileSync(
    join(cwd, 'app.js'),
    `const app = new (await import('koa')).default();
     ${example}
     const server = app.listen(0, '127.0.0.1', () => console.log('listening on http://127.0.0.1:' + server.address().port));`,
  );
  const running = launch(process.execPath, ['app.js'], { cwd, env: { VERIFIER_KEY } });
  t.teardown(() => running.kill());
  const there = (await whenListening(running)).api;
  t.is((await there.get('/')).status, 401);
  t.is((await there.get('/', (await auth.issue({ subject: 'user-1' })).access_token)).status, 404);
});
