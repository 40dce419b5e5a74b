import test from 'ava';
import { VERIFIER_KEY } from '../support/app.js';
import { deployment } from '../support/command.js';
import { runExample } from '../support/examples.js';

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
