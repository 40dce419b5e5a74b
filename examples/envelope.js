// An API whose every answer is {code, message, data}, refusals and errors included.
// Run it with: node examples/envelope.js
import { Router } from '@koa/router';
import Koa from 'koa';
import { configFromEnv, createRetoken } from 'retoken';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ registration: 'open', ...settings, envelope: true });

async function envelope(ctx, next) {
  try {
    await next();
  } catch (error) {
    ctx.status = error.status ?? 500;
    const isPublic = ctx.status < 500;
    if (!isPublic) ctx.app.emit('error', error, ctx);
    if (error.retryAfter) ctx.set('Retry-After', error.retryAfter);
    ctx.body = isPublic ? { error: error.code, error_description: error.message } : {};
  }
  const { status, body = null } = ctx;
  if (status === 204) return;
  const message = status < 400 ? 'ok' : (body?.error_description ?? ctx.message);
  ctx.body = { code: status, message, data: body };
  ctx.status = status; // Setting a body would turn Koa's 404 into 200.
}

const router = new Router();
router.get('/orders', (ctx) => {
  ctx.body = [{ owner: ctx.state.user.name }];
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
