// A Hono app. Run it with: node examples/hono.js
import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { configFromEnv, createRetoken } from 'retoken';
import { forHono } from 'retoken/hono';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ registration: 'open', ...settings });

const guard = forHono(auth);
const app = new Hono();
app.use('/api/*', guard.routes());
app.use(guard.protect({ except: ['GET /api/products'] }));

app.get('/api/products', (c) => c.json(['bread', 'wine']));
app.get('/api/orders', (c) => c.json({ owner: c.get('user').sub }));
app.get('/api/sales', guard.require({ role: 'admin' }), (c) => c.json({ total: 0 }));

serve({ fetch: app.fetch, port: Number(port), hostname: '127.0.0.1' }, (address) => {
  console.log(`listening on http://127.0.0.1:${address.port}`);
});
