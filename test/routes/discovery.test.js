import test from 'ava';
import { startApp } from '../support/app.js';
import { rawRequest } from '../support/service-app.js';

const PATH = '/.well-known/oauth-authorization-server';
const FORGED = ['Host: other.example', 'X-Forwarded-Host: front.example', 'X-Forwarded-Proto: https'];

async function discover(t, options, prefix = '', path = prefix + PATH) {
  const { api } = await startApp(t, options, { mount: (app, auth) => app.use(auth.routes({ prefix })) });
  const { head, body } = await rawRequest(api.url, `GET ${path} HTTP/1.1`, ...FORGED);
  return { api, caching: /^Cache-Control: (.*)$/im.exec(head)[1], ...JSON.parse(body) };
}

for (const [issuer, prefix, base] of [
  ['https://auth.example.com', '', 'https://auth.example.com'],
  ['https://auth.example.com/', '/api', 'https://auth.example.com/api'],
  ['https://example.com/api', '/api', 'https://example.com/api'],
  ['https://example.com/login/', '', 'https://example.com/login'],
]) {
  test(`the issuer ${issuer} with the prefix "${prefix}" decides the URLs, whatever Host says`, async (t) => {
    t.like(await discover(t, { issuer, trustProxy: 1 }, prefix), {
      issuer,
      token_endpoint: `${base}/oauth/token`,
      jwks_uri: `${base}/.well-known/jwks.json`,
      caching: 'public, max-age=300',
    });
  });
}

test('an issuer with a path is also found where RFC 8414 puts it', async (t) => {
  const issuer = 'https://example.com/api';
  t.like(await discover(t, { issuer }, '/api', `${PATH}/api`), { issuer });
});

test('an issuer that is only a name gives URLs from Host, which no cache may keep', async (t) => {
  const document = await discover(t, {}, '/api');
  t.like(document, {
    issuer: 'retoken',
    token_endpoint: 'http://other.example/api/oauth/token',
    caching: 'no-store',
  });
  t.is((await rawRequest(document.api.url, `GET /api${PATH} HTTP/1.1`, 'Host: a b')).status, 400);
});

test('the forwarded host and scheme count only with TRUST_PROXY', async (t) => {
  t.like(await discover(t, { trustProxy: 1 }), {
    token_endpoint: 'https://front.example/oauth/token',
    caching: 'no-store',
  });
});
