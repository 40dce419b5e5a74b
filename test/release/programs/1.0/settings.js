import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import Koa from 'koa';
import { configFromEnv, createRetoken, decodeToken } from 'retoken';
import { serve } from '../serve.js';

writeFileSync('.env', 'RETOKEN_ACCESS_TTL=1h\nRETOKEN_AUDIENCE=shop\nRETOKEN_SIGNING_KEY_FILE=key.txt\n');
writeFileSync('key.txt', 'a-signing-key-of-32-bytes-or-more\n');
const warnings = [];
const env = { RETOKEN_ACCESS_TTL: '90s', RETOKEN_ACESS_TTL: '1s', HOME: '/home/ada' };
const fromEnv = configFromEnv(env, { envFile: '.env', onWarning: (message) => warnings.push(message) });
assert.match(warnings.join(), /RETOKEN_ACESS_TTL/);
process.env.RETOKEN_ISSUER = 'shop-auth';

const auth = await createRetoken({
  ...configFromEnv(),
  ...fromEnv,
  ...{ dataDir: './state', databaseUrl: undefined, redisUrl: undefined, host: '127.0.0.1', port: 0 },
  ...{ secret: 's'.repeat(32), serviceKey: 'k'.repeat(32), readKey: 'r'.repeat(32), keyRotation: 0 },
  ...{ renewWithin: 30, grace: '10m', clockSkew: '500ms', slideLimit: '2h', retireAfter: '20s' },
  ...{ reuseWindow: 10, idleTtl: '7d', sessionTtl: '30d', maxSessions: 1, staleLimit: '1m', eventTtl: '7d' },
  ...{ scheme: 'Token', header: 'X-Auth', renewalHeader: 'X-Renewed', corsOrigins: ['https://example.com'] },
  ...{ registration: 'closed', loginLimit: 'off', trustProxy: 1, envelope: true, logLevel: 'error' },
});

const older = await auth.issue({ subject: 'user-1' });
const { access_token, expires_in } = await auth.issue({ subject: 'user-1' });
const { header, claims } = decodeToken(access_token);
assert.deepEqual([expires_in, header.alg, claims.iss, claims.aud], [90, 'HS256', 'shop-auth', 'shop']);
await assert.rejects(auth.verify(older.access_token), { code: 'token_revoked' });

const call = await serve(new Koa().use(auth.routes()));
const me = await call('/auth/me', {
  headers: { 'X-Auth': `Token ${access_token}`, Origin: 'https://example.com' },
});
assert.deepEqual([me.body.code, me.body.data.sub], [200, 'user-1']);
assert.equal(me.headers.get('Access-Control-Allow-Origin'), 'https://example.com');

await assert.rejects(createRetoken({ accessTtl: 'soon' }), { code: 'invalid_setting' });
await auth.close();
