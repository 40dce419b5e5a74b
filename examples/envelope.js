// An API whose every answer is {code, message, data}, refusals and errors included.
// Run it with: node examples/envelope.js
import { Readable } from 'node:stream';
import { Router } from '@koa/router';
import Koa from 'koa';
import { configFromEnv, createRetoken, RetokenError } from 'retoken';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ registration: 'open', ...settings, envelope: true });

async function envelope(ctx, next) {
  await next().catch((error) => {
    const isPublic = error.expose || error instanceof RetokenError;
    if (isPublic) ctx.set({ ...error.headers, ...(error.retryAfter && { 'Retry-After': error.retryAfter }) });
    else ctx.app.emit('error', error, ctx);
    ctx.status = isPublic ? error.status : 500;
    ctx.body = isPublic ? { error: error.code, error_description: error.message } : {};
  });
  const { status, body = null } = ctx;
  const isData = ctx.response.is('json') && !body?.pipe && !Buffer.isBuffer(body);
  if (status < 400 && !isData) return;
  const message = status < 400 ? 'ok' : (body?.error_description ?? ctx.message);
  ctx.body = { code: status, message, data: body };
  ctx.status = status; // Setting a body would turn Koa's 404 into 200.
}

const router = new Router();
router.get('/orders', (ctx) => {
  ctx.body = [{ owner: ctx.state.user.name }];
});
router.get('/orders.json', (ctx) => {
  ctx.attachment('orders.json');
  ctx.body = Readable.from(['[', ']']);
});
router.post('/orders', (ctx) => ctx.throw(429, 'The shop is busy.', { headers: { 'Retry-After': '5' } }));
router.get('/stock', () => {
  throw Object.assign(new Error("The supplier has refused the shop's key."), { status: 401 });
});
router.post('/users/:id/lock', auth.require({ role: 'admin' }), async (ctx) => {
  ctx.body = await auth.users.update(ctx.params.id, { locked: true });
});

const app = new Koa();
app.use(auth.routes({ only: ['auth', 'client'] }));
app.use(envelope);
app.use(auth.protect());
app.use(router.routes());

const server = app.listen(port, '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
