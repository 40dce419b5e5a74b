// An Express app with a page that uses the browser client. Run it, and open the address that it prints.
import { join } from 'node:path';
import express from 'express';
import { configFromEnv, createRetoken } from 'retoken';
import { forExpress } from 'retoken/express';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ registration: 'open', ...settings });
const notes = new Map();

const guard = forExpress(auth);
const app = express();
app.use(express.static(join(import.meta.dirname, 'public')));
app.use('/api', guard.routes());
app.use(guard.protect({ except: ['GET /api/products'] }));
app.use(express.json());

app.get('/api/products', (req, res) => res.json(['bread', 'wine']));
app.get('/api/orders', (req, res) => res.json({ owner: req.user.sub }));
app.get('/api/sales', guard.require({ role: 'admin' }), (req, res) => res.json({ total: 0 }));

app.get('/api/notes', (req, res) => res.json(notes.get(req.user.sub) ?? []));
app.post('/api/notes', (req, res) => {
  if (typeof req.body?.text !== 'string') return res.status(400).json({ error: 'text is required' });
  notes.set(req.user.sub, [...(notes.get(req.user.sub) ?? []), req.body.text]);
  res.status(204).end();
});

const server = app.listen(port, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
