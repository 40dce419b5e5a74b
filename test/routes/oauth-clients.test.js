// Other people's libraries, reading the discovery document and refreshing.
import { spawnSync } from 'node:child_process';
import { clientFor, freePort, listen } from '../support/http.js';
import { findProgram, launch } from '../support/programs.js';
import { IS_QUICK } from '../support/quick.js';
import { startServiceApp } from '../support/service-app.js';
import { testWith } from '../support/skipping.js';
import { eventually } from '../support/waiting.js';

const OAUTH2_PROXY = findProgram('oauth2-proxy');
const PYTHON = '/usr/bin/python3';
const testWithPython = (library) =>
  testWith(
    !IS_QUICK && spawnSync(PYTHON, ['-c', `import ${library}`]).status === 0,
    `${library} for ${PYTHON}`,
  );

async function python(t, script, input) {
  const env = { AUTHLIB_INSECURE_TRANSPORT: '1', OAUTHLIB_INSECURE_TRANSPORT: '1' };
  const program = `import json, sys\ngiven = json.load(sys.stdin)\n${script}`;
  const { code, stdout, stderr } = await launch(PYTHON, ['-c', program], {
    input: JSON.stringify(input),
    env,
  }).exited;
  t.is(code, 0, stderr);
  return stdout;
}

testWith(OAUTH2_PROXY, 'oauth2-proxy')(
  'oauth2-proxy accepts tokens by the discovery document, before and after a change of algorithm',
  async (t) => {
    const { api, auth, parts } = await startServiceApp(t);
    const app = await listen(t, (request, response) => response.end(request.headers['x-forwarded-user']));
    const address = `127.0.0.1:${await freePort()}`;
    const flags = {
      provider: 'oidc',
      'oidc-issuer-url': api.url,
      'client-id': 'api',
      'client-secret': 'unused',
      'cookie-secret': 'x'.repeat(32),
      'email-domain': '*',
      'skip-jwt-bearer-tokens': true,
      'http-address': address,
      upstream: app.url,
    };
    const running = launch(
      OAUTH2_PROXY,
      Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
      { env: {} },
    );
    t.teardown(() => running.kill());
    const front = clientFor(`http://${address}`);
    await eventually('it listens', () => {
      if (!running.isRunning()) throw new Error(running.output.stderr + running.output.stdout);
      return front.get('/ping').catch(() => false);
    });

    const answerTo = ({ access_token }) => front.get('/', access_token);
    t.like(await answerTo(await auth.issue({ subject: 'user-1' })), { status: 200, body: 'user-1' });
    const other = await startServiceApp(t, { dataDir: parts.settings.dataDir, signingAlgorithm: 'RS256' });
    t.like(await answerTo(await other.auth.issue({ subject: 'user-2' })), { status: 200, body: 'user-2' });
    t.not((await front.get('/')).status, 200);
  },
);

testWithPython('authlib')(
  'Authlib finds the discovery document valid, for OAuth and for OpenID',
  async (t) => {
    const { api } = await startServiceApp(t, { issuer: 'https://auth.example.com' });
    const { body } = await api.get('/.well-known/openid-configuration');
    await python(
      t,
      `from authlib.oauth2.rfc8414 import AuthorizationServerMetadata
from authlib.oidc.discovery import OpenIDProviderMetadata
AuthorizationServerMetadata(given).validate()
OpenIDProviderMetadata(given).validate()`,
      body,
    );
    t.false(Object.values(body).some((value) => value.length === 0));
  },
);

testWithPython('requests_oauthlib')(
  'requests-oauthlib refreshes with a scope, whether the token has a list or none',
  async (t) => {
    const { api, auth } = await startServiceApp(t);
    for (const claims of [{}, { scope: ['read', 'write'] }]) {
      const accessToken = await python(
        t,
        `from requests_oauthlib import OAuth2Session
session = OAuth2Session('app', scope=['read', 'write'], token=given['pair'])
print(session.refresh_token(given['url'])['access_token'], end='')`,
        { url: `${api.url}/oauth/token`, pair: await auth.issue({ subject: 'user-1', claims }) },
      );
      t.is((await api.me(accessToken)).status, 200);
    }
  },
);
