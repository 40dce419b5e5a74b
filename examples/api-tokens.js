// An API whose users make tokens for their scripts. Run it with: node examples/api-tokens.js
import { Router } from '@koa/router';
import Koa from 'koa';
import { configFromEnv, createRetoken } from 'retoken';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ extraRoutes: ['api-tokens'], registration: 'open', ...settings });

const forScripts = new Router();
forScripts.get('/orders', auth.protect({ apiScope: 'orders:read' }), (ctx) => {
  const { name, api_token } = ctx.state.user;
  ctx.body = { owner: name, via: api_token?.name ?? 'a session' };
});
forScripts.post('/orders', auth.protect({ apiScope: 'orders:write' }), (ctx) => (ctx.status = 201));

const app = new Koa();
app.use(auth.routes());
app.use(forScripts.routes());
app.use(auth.protect()); // No API token gets past this.
app.use((ctx) => (ctx.body = { settings: ctx.state.user.name }));

const server = app.listen(port, '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
