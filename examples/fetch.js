// An app of handlers that take a Request and give a Response. Run it with: node examples/fetch.js
import { serve } from '@hono/node-server';
import { configFromEnv, createRetoken } from 'retoken';
import { forFetch, lazy } from 'retoken/fetch';

const { port = 3000, ...settings } = configFromEnv();
const getAuth = lazy('app', () => createRetoken({ registration: 'open', ...settings }));
const guard = forFetch(getAuth);

const routes = guard.routes({ prefix: '/api' });
const orders = guard.protect((request, { user }) => Response.json({ owner: user.sub }));
const sales = guard.protect(() => Response.json({ total: 0 }), { role: 'admin' });

function handle(request, ip) {
  const { pathname } = new URL(request.url);
  if (pathname === '/api/products') return Response.json(['bread', 'wine']);
  if (pathname === '/api/orders') return orders(request);
  if (pathname === '/api/sales') return sales(request);
  return routes(request, { ip });
}

const fetch = (request, { incoming }) => handle(request, incoming.socket.remoteAddress);
serve({ fetch, port: Number(port), hostname: '127.0.0.1' }, (address) => {
  console.log(`listening on http://127.0.0.1:${address.port}`);
});
