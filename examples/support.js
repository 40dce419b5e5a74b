// A site whose support agents can act as a customer. Make one with: npx retoken users add agent --role support
// Then run it with: node examples/support.js
import { Router } from '@koa/router';
import Koa from 'koa';
import bodyParser from 'koa-bodyparser';
import { configFromEnv, createRetoken } from 'retoken';
import { html } from './forms/html.js';
import { loginPage } from './forms/pages.js';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ sessionCookie: 'on', registration: 'open', ...settings });

const router = new Router();
router.post('/act-as', auth.require({ role: 'support' }), bodyParser(), async (ctx) => {
  const { username, reason } = ctx.request.body;
  const customer = await auth.users.get(username);
  // The agent gains all of this user's roles.
  ctx.assert(customer?.roles.length === 0, 403, 'There is no such customer.');

  const fields = { actor: ctx.state.user, subject: customer.id, reason };
  const { headers } = await auth.cookies.impersonate(fields, ctx.req);
  for (const [name, value] of headers) ctx.append(name, value);
  ctx.redirect('/');
});

router.get('/', (ctx) => {
  const { name, act, roles } = ctx.state.user;
  const actAs = html`
    <form method="post" action="/act-as">
      <label>Customer <input name="username" required /></label>
      <label>Reason <input name="reason" required /></label>
      <button>Act as them</button>
    </form>
  `;
  ctx.body = String(
    html`<!doctype html>
      <title>Account</title>
      <h1>${act ? `${act.name} as ${name}` : name}</h1>
      ${roles.includes('support') ? actAs : ''}
      <form method="post" action="/auth/form/logout"><button>${act ? 'Stop' : 'Log out'}</button></form>`,
  );
});

const app = new Koa();
app.use(auth.routes());
app.use((ctx, next) =>
  ctx.path === '/login' ? (ctx.body = loginPage({ next: '/', ...ctx.query })) : next(),
);
app.use(auth.protect({ loginUrl: '/login' }));
app.use(router.routes());

const server = app.listen(port, '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
