// Compiled by types.test.js against the built package and the frameworks' own types, and never run.
import express, { type Request } from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { createRetoken } from 'retoken';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forFetch, lazy } from 'retoken/fetch';
import { type AuthEnv, forHono } from 'retoken/hono';
import { createVerifier } from 'retoken/verifier';

interface Claims {
  tier: number;
}

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace
  namespace Express {
    interface User {
      tier: number;
    }
  }
}
declare module 'retoken/fastify' {
  interface FastifyUser {
    tier: number;
  }
}

const auth = await createRetoken<Claims, Request>({
  policies: { own: (user, req) => user.tier > 2 && req.params.id === user.sub },
});
const verifier = await createVerifier<Claims>({ trust: { issuer: 'a', audience: 'b', secret: 'c' } });

const inExpress = forExpress(auth);
express()
  .use('/api', inExpress.routes({ only: ['auth'] }))
  .use(inExpress.protect({ except: (req) => req.hostname === 'open.example.com' }))
  .get('/:id', inExpress.require({ policy: 'own' }), (req, res) => {
    res.json([req.user?.sub, req.user?.tier] satisfies [string | undefined, number | undefined]);
    // @ts-expect-error The roles are read-only.
    req.user?.roles.push('admin');
  });
// @ts-expect-error A verifier has no routes.
forExpress(verifier).routes();

const inFastify = forFastify(auth);
Fastify()
  .register(inFastify.routes(), { prefix: '/api' })
  .addHook('onRequest', inFastify.protect({ except: (request) => request.is404 }))
  .get('/', { onRequest: [inFastify.require()] }, async ({ user }) => {
    return [user?.sid, user?.tier] satisfies [string | undefined, number | undefined];
  });

const inHono = forHono(auth);
new Hono<AuthEnv<Claims>>()
  .use(inHono.routes(), inHono.protect())
  .get('/', inHono.require({ role: 'staff' }), (c) => c.json(c.get('user').tier satisfies number));
new Hono().get('/', forHono(verifier).protect(), (c) => c.json(c.get('user').tier satisfies number));
// @ts-expect-error With optional there may be no user.
new Hono().get('/', inHono.protect({ optional: true }), (c) => c.json(c.get('user').tier));

const inFetch = forFetch(lazy('app', () => createRetoken<Claims>()));
const order = inFetch.protect(
  (request, { user, token }, context: { params: { id: string } }) =>
    Response.json([request.url, user.tier, token, context.params.id] satisfies [
      string,
      number,
      string,
      string,
    ]),
  { role: 'staff', loginUrl: '/login' },
);
const request = new globalThis.Request('http://localhost');
(await order(request, { params: { id: '1' } })) satisfies Response;
// @ts-expect-error The further argument is missing.
await order(request);
(await inFetch.routes({ prefix: '/api' })(request, { ip: '127.0.0.1' })) satisfies Response;
forFetch(auth).protect((_request, { user }) => Response.json(user?.tier), {
  except: ({ url }) => url === '',
});
forFetch(verifier).protect(async (_request, { user }) => Response.json(user.tier satisfies number));
// @ts-expect-error With optional there may be no user.
inFetch.protect((_request, { user }) => Response.json(user.tier), { optional: true });
// @ts-expect-error A handler gives a response.
inFetch.protect(() => 'text');
// @ts-expect-error A verifier has no routes.
forFetch(lazy('verifier', () => verifier)).routes();
const verdict = await auth.check(new Headers());
if (verdict.ok) verdict.user.tier satisfies number;
