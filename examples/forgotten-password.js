// Reset links for accounts whose username is an email address. Run it with: node examples/forgotten-password.js
import { Router } from '@koa/router';
import Koa from 'koa';
import bodyParser from 'koa-bodyparser';
import { configFromEnv, createRetoken } from 'retoken';
import { html } from './forms/html.js';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ registration: 'open', ...settings });

// This stands in for your mailer, which should also limit how much mail one address gets.
const sendMail = async (to, text) => console.log(`mail to ${to}: ${text}`);
// Never from the request's Host, which a stranger can choose.
const site = () => process.env.SITE_URL ?? `http://127.0.0.1:${server.address().port}`;

async function sendLink(email) {
  const account = await auth.users.get(email);
  const token = account && (await auth.users.resetToken(account.id));
  if (token) await sendMail(account.username, `${site()}/reset?token=${token}`);
}

const router = new Router();
router.get(
  '/forgot',
  (ctx) => (ctx.body = form('Email', html`<input name="email" type="email" required />`)),
);
router.post('/forgot', (ctx) => {
  // Not awaited, so that neither the answer nor its time tells who has an account.
  sendLink(ctx.request.body.email).catch((error) => console.error(error.message));
  ctx.body = 'If that address has an account, a link is on its way.';
});

router.get('/reset', (ctx) => {
  ctx.set({ 'Referrer-Policy': 'no-referrer', 'Cache-Control': 'no-store' });
  ctx.body = form('New password', html`<input name="password" type="password" minlength="8" required />`);
});
router.post('/reset', async (ctx) => {
  try {
    await auth.users.resetPassword(ctx.query.token, ctx.request.body.password, { ip: ctx.ip });
    ctx.body = 'Your password is set. Log in with it.';
  } catch (error) {
    if (!error.field) throw error;
    ctx.status = 400;
    ctx.body = error.field === 'token' ? 'This link no longer works. Ask for a new one.' : error.message;
  }
});

const form = (label, input) =>
  String(
    html`<!doctype html>
      <title>${label}</title>
      <form method="post"><label>${label} ${input}</label> <button>Send</button></form>`,
  );

const app = new Koa().use(auth.routes()).use(bodyParser()).use(router.routes());
const server = app.listen(port, '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
