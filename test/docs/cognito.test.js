import { generateKeyPairSync } from 'node:crypto';
import test from 'ava';
import Koa from 'koa';
import { createRetoken, RetokenError } from 'retoken';
import { sampleWith } from '../support/manual.js';
import { tempFolder } from '../support/folders.js';
import { listen } from '../support/http.js';
import { partnerToken } from '../support/issuers.js';

const AsyncFunction = (async () => {}).constructor;
const RECIPE = sampleWith('docs/other-issuers.md', 'token_use');

/** Runs the manual's recipe, with a pool on loopback in the place of Amazon's. */
async function withPool(t) {
  const [, origin, pool] = /'(https:\/\/cognito-idp[^/]+)(\/[\w-]+)'/.exec(RECIPE);
  const [, clientId] = /clientId = '(\w+)'/.exec(RECIPE);
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const keys = [{ ...publicKey.export({ format: 'jwk' }), kid: 'a/b+c=', alg: 'RS256', use: 'sig' }];
  const { url } = await listen(t, (req, res) =>
    res.writeHead(req.url === `${pool}/.well-known/jwks.json` ? 200 : 404).end(JSON.stringify({ keys })),
  );

  const code = RECIPE.replaceAll(origin, url).replace(/^import .*/, '');
  const auth = await new AsyncFunction('createRetoken', 'RetokenError', `${code} return auth;`)(
    (options) => createRetoken({ ...options, dataDir: tempFolder(t), logLevel: 'silent' }),
    RetokenError,
  );
  t.teardown(() => auth.close());

  const api = await listen(
    t,
    new Koa().use(auth.protect()).use((ctx) => (ctx.body = ctx.state.user)),
  );
  const sign = (claims) =>
    partnerToken(
      { iss: url + pool, aud: undefined, sub: 'user-1', token_use: 'access', client_id: clientId, ...claims },
      { alg: 'RS256', kid: keys[0].kid, key: privateKey },
    );
  return { auth, api, sign, clientId };
}

test("the manual's recipe accepts Cognito's access tokens, with their groups as roles", async (t) => {
  const { auth, api, sign } = await withPool(t);
  const token = await sign({ username: 'demo', 'cognito:groups': ['admin', 'support'] });
  const user = { sub: 'user-1', name: 'demo', roles: ['admin', 'support'] };
  t.like(await api.get('/', token), { status: 200, body: user });
  t.like(await auth.verify(token), user);
  t.deepEqual((await auth.verify(await sign())).roles, []);
});

test("the manual's recipe refuses ID tokens, and the tokens of other clients and pools", async (t) => {
  const { auth, api, sign, clientId } = await withPool(t);
  for (const claims of [
    { token_use: 'id', aud: clientId, client_id: undefined },
    { token_use: 'id', aud: clientId },
    { client_id: 'another' },
    { iss: 'another-pool' },
  ]) {
    const token = await sign(claims);
    t.like(await api.get('/', token), { status: 401, error: 'token_invalid' });
    await t.throwsAsync(auth.verify(token), { code: 'token_invalid' });
  }
});
