// oidc-provider with rotating refresh tokens, ES256 JWT access tokens and no ID token. `POST /chain` starts a chain.
import { generateKeyPairSync } from 'node:crypto';
import Provider from 'oidc-provider';
import { listen } from './listen.js';

const API = 'urn:api';

/** A plain Map: the bundled memory adapter is an LRU for development, which forgets live grants under load. */
function adapter() {
  const stored = new Map();
  return {
    upsert: async (id, payload) => void stored.set(id, payload),
    find: async (id) => stored.get(id),
    consume: async (id) => void (stored.get(id).consumed = Math.floor(Date.now() / 1000)),
    destroy: async (id) => void stored.delete(id),
  };
}

const { privateKey } = generateKeyPairSync('ec', {
  namedCurve: 'P-256',
  privateKeyEncoding: { format: 'jwk' },
});
const provider = new Provider('http://127.0.0.1', {
  adapter,
  jwks: { keys: [privateKey] },
  clients: [
    {
      client_id: 'bench',
      token_endpoint_auth_method: 'none',
      grant_types: ['authorization_code', 'refresh_token'],
      redirect_uris: ['https://example.com/callback'],
      id_token_signed_response_alg: 'ES256',
    },
  ],
  findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  rotateRefreshToken: true,
  ttl: { AccessToken: 1200, RefreshToken: 86_400, Grant: 86_400 },
  features: {
    devInteractions: { enabled: false },
    resourceIndicators: {
      useGrantedResource: () => true,
      getResourceServerInfo: () => ({
        scope: 'orders',
        accessTokenFormat: 'jwt',
        jwt: { sign: { alg: 'ES256' } },
      }),
    },
  },
});

provider.use(async (ctx, next) => {
  if (ctx.path !== '/chain') return next();
  const grant = new provider.Grant({ accountId: 'user-1', clientId: 'bench' });
  grant.addResourceScope(API, 'orders');
  const client = await provider.Client.find('bench');
  const token = new provider.RefreshToken({
    accountId: 'user-1',
    client,
    grantId: await grant.save(),
    gty: 'authorization_code',
    scope: 'orders',
    resource: API,
  });
  ctx.body = { refresh_token: await token.save() };
});
listen(provider);
