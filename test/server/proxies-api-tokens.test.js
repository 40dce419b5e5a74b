// API tokens, behind the example configurations in the real proxies.
import { EXAMPLES, startBehind } from '../support/behind-proxy.js';
import { read } from '../support/manual.js';
import { SCOPE } from '../support/on-behalf.js';
import { PROXIES } from '../support/proxies.js';

for (const [name, { test }] of Object.entries(PROXIES)) {
  async function start(t, config) {
    const { auth, front, tokenFor } = await startBehind(t, name, {}, { config });
    await tokenFor();
    const { token } = await auth.apiTokens.create({ subject: 'user-1', name: 'export', scopes: [SCOPE] });
    return (path) => front.get(path, token);
  }

  test(`an API token opens only the path whose check names its scope [${name}]`, async (t) => {
    const get = await start(t, read(EXAMPLES[name]).replaceAll('role=staff', `api_scope=${SCOPE}`));
    t.is((await get('/staff?page=2')).body.headers['x-auth-subject'], 'user-1');
    for (const path of ['/orders', `/orders?api_scope=${SCOPE}`, '/auth/me'])
      t.is((await get(path)).status, 403, path);
  });

  if (name !== 'Caddy') continue;
  test("nor can its client name the scope where the page's query is passed on", async (t) => {
    const get = await start(
      t,
      read(EXAMPLES[name]).replace('uri /auth/check?login=/login.html&{args.0}', 'uri /auth/check'),
    );
    for (const query of ['api_scope', 'a&%61pi_scope', '%&api%5fscope'])
      t.is((await get(`/orders?${query}=${SCOPE}`)).status, 403, query);
  });
}
