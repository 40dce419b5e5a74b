// A second service. It has no database and no secret, and still refuses a token as soon as its user has logged out.
// Start Retoken with RETOKEN_VERIFIER_KEY set, then run this with the same key: node examples/reports.js
import Koa from 'koa';
import { createVerifier } from 'retoken/verifier';

const { RETOKEN_VERIFIER_KEY, AUTH_URL = 'http://127.0.0.1:3000', PORT = 4001 } = process.env;
const verifier = await createVerifier({
  service: AUTH_URL,
  verifierKey: RETOKEN_VERIFIER_KEY,
  name: 'reports',
});

const app = new Koa();
app.use(verifier.protect());
app.use((ctx) => {
  ctx.body = { for: ctx.state.user.sub, reports: [] };
});

const server = app.listen(PORT, '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});

// Signing off spares the next logout a second's wait for this process.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close(() => verifier.close()));
