// One Koa app, behind the guard that `config.guard` names. Only that guard's library is loaded.
import { createHmac, createPublicKey, createSecretKey } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import Koa from 'koa';
import { config, listen } from './listen.js';

const keyObject = () =>
  config.jwk
    ? createPublicKey({ key: config.jwk, format: 'jwk' })
    : createSecretKey(config.signingKey, 'utf8');
const algorithms = [config.jwk ? 'ES256' : 'HS256'];

const guards = {
  none: () => [],

  async retoken() {
    const { createRetoken } = await import('../../../dist/index.js');
    const auth = await createRetoken(config.options);
    process.once('SIGTERM', () => auth.close().then(() => process.exit()));
    return config.withRoutes ? [auth.routes(), auth.protect()] : [auth.protect()];
  },

  async 'fast-jwt'() {
    const { createVerifier } = await import('fast-jwt');
    const key = keyObject().export({ type: 'spki', format: 'pem' });
    const verify = createVerifier({
      key,
      algorithms,
      allowedIss: 'retoken',
      allowedAud: 'api',
      cache: 10_000,
    });
    return [
      (ctx, next) => {
        ctx.state.user = verify(ctx.get('Authorization').slice('Bearer '.length));
        return next();
      },
    ];
  },

  async 'koa-jwt'() {
    const { default: jwt } = await import('koa-jwt');
    const { Redis } = await import('ioredis');
    const redis = config.redisUrl && new Redis(config.redisUrl, { enableAutoPipelining: true });
    const isRevoked = redis && (async (_ctx, { sid }) => (await redis.exists(`revoked:${sid}`)) === 1);
    return [jwt({ secret: keyObject(), algorithms, issuer: 'retoken', audience: 'api', isRevoked })];
  },

  async 'better-auth'() {
    const { betterAuth } = await import('better-auth');
    const { getMigrations } = await import('better-auth/db/migration');
    const { default: Database } = await import('better-sqlite3');
    const database = new Database(':memory:');
    const options = {
      database,
      secret: config.signingKey,
      baseURL: 'http://127.0.0.1',
      telemetry: { enabled: false },
    };
    await (await getMigrations(options)).runMigrations();
    const auth = betterAuth(options);

    const { internalAdapter, authCookies } = await auth.$context;
    const cookies = [];
    for (let n = 0; n < 1000; n++) {
      const user = await internalAdapter.createUser({ name: `user-${n}`, email: `user-${n}@example.com` });
      const { token } = await internalAdapter.createSession(user.id);
      const signature = createHmac('sha256', config.signingKey).update(token).digest('base64');
      cookies.push(`${authCookies.sessionToken.name}=${encodeURIComponent(`${token}.${signature}`)}`);
    }
    writeFileSync(config.cookieFile, cookies.join('\n'));

    return [
      async (ctx, next) => {
        ctx.state.user = (
          await auth.api.getSession({ headers: new Headers({ cookie: ctx.get('Cookie') }) })
        )?.user;
        return ctx.state.user ? next() : ctx.throw(401);
      },
    ];
  },
};

const app = new Koa();
for (const middleware of await guards[config.guard]()) app.use(middleware);
app.use((ctx) => {
  ctx.body = { orders: [] };
});
listen(app);
