// An app on `config.framework` that answers with its user, as the library that `config.sessions` names finds it.
import { GUARDS } from './guards.js';
import { config, listen } from './listen.js';

const newApp = async () =>
  config.framework === 'koa' ? new (await import('koa')).default() : (await import('express')).default();

const APPS = {
  async retoken(app) {
    const { auth } = await GUARDS.retoken();
    if (config.framework === 'koa')
      return app
        .use(auth.protect(config.protect))
        .use((ctx) => void (ctx.body = { user: ctx.state.user.sub }));
    const { forExpress } = await import('../../../dist/adapters/express.js');
    return app.use(forExpress(auth).protect()).get('/', (req, res) => res.json({ user: req.user.sub }));
  },

  async 'express-session'(app) {
    const { default: session } = await import('express-session');
    const { RedisStore } = await import('connect-redis');
    const client = await (await import('redis')).createClient({ url: config.redisUrl }).connect();
    const store = new RedisStore({ client });
    return app
      .use(session({ store, secret: config.signingKey, resave: false, saveUninitialized: false }))
      .get('/', ({ session: { user } }, res) => (user ? res.json({ user }) : res.sendStatus(401)))
      .post('/login/:user', (req, res) => {
        req.session.user = req.params.user;
        res.end();
      });
  },

  async oauth4webapi(app) {
    const oauth = await import('oauth4webapi');
    const issuer = { issuer: 'retoken', jwks_uri: 'https://example.com/jwks' };
    const options = { requireDPoP: true, [oauth.customFetch]: async () => Response.json(config.jwks) };
    return app.use(async (ctx) => {
      const headers = { Authorization: ctx.get('Authorization'), DPoP: ctx.get('DPoP') };
      const claims = await oauth
        .validateJwtAccessToken(issuer, new Request(ctx.href, { headers }), 'api', options)
        .catch(() => undefined);
      if (claims) ctx.body = { user: claims.sub };
      else ctx.status = 401;
    });
  },

  async 'better-auth'(app) {
    const { middleware } = await GUARDS['better-auth']();
    return app.use(middleware).use((ctx) => void (ctx.body = { user: ctx.state.user.name }));
  },
};

listen(await APPS[config.sessions](await newApp()));
