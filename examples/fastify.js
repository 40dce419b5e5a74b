// A Fastify app. Run it with: node examples/fastify.js
import Fastify from 'fastify';
import { configFromEnv, createRetoken } from 'retoken';
import { forFastify } from 'retoken/fastify';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ registration: 'open', ...settings });

const guard = forFastify(auth);
const app = Fastify();
app.register(guard.routes(), { prefix: '/api' });
app.addHook('onRequest', guard.protect({ except: ['GET /api/products'] }));

app.get('/api/products', async () => ['bread', 'wine']);
app.get('/api/orders', async (request) => ({ owner: request.user.sub }));
app.get('/api/sales', { onRequest: guard.require({ role: 'admin' }) }, async () => ({ total: 0 }));

console.log(`listening on ${await app.listen({ port: Number(port), host: '127.0.0.1' })}`);
