import assert from 'node:assert/strict';
import express, { type Request } from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import type { ProtectOptions, RetokenOptions } from 'retoken';
import { type ExpressAuth, type ExpressGuard, forExpress } from 'retoken/express';
import { type FastifyAuth, type FastifyGuard, type FastifyHook, forFastify } from 'retoken/fastify';
import { type AuthEnv, forHono, type HonoAuth, type HonoGuard } from 'retoken/hono';
import { createTestAuth } from 'retoken/testing';
import { createVerifier, type VerifierOptions } from 'retoken/verifier';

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

const open = <C extends object, R>(options: RetokenOptions<C, R>) => createTestAuth<C, R>(options);
const auth = await open<Claims, Request>({ policies: { own: (user, req) => req.params.id === user.sub } });
const options: VerifierOptions<Claims, Request> = { validators: () => null, getToken: (req) => req.get('X') };
const verifier = await createVerifier<Claims, Request>(options);

const local: ProtectOptions<Request> = { except: (req) => req.hostname === 'localhost' };
const inExpress: ExpressAuth = forExpress(auth);
express()
  .use(inExpress.routes({ only: ['auth'] }), (forExpress(verifier) satisfies ExpressGuard).protect(local))
  .get('/:id', inExpress.require({ policy: 'own' }), (req, res) => res.json(req.user?.tier.toFixed()));

const inFastify: FastifyAuth = forFastify(auth);
const onRequest: FastifyHook = (forFastify(verifier) satisfies FastifyGuard).protect();
Fastify()
  .register(inFastify.routes())
  .get('/', { onRequest }, async ({ user }) => user?.tier.toFixed());

const inHono: HonoGuard<Claims> = forHono(auth) satisfies HonoAuth<Claims>;
const app = new Hono<AuthEnv<Claims>>().get('/', inHono.protect(), (c) =>
  c.text(c.get('user').tier.toFixed()),
);
const headers = { Authorization: `Bearer ${await auth.tokenFor({ claims: { tier: 3 } })}` };
assert.equal(await (await app.request('/', { headers })).text(), '3');
await Promise.all([auth.close(), verifier.close()]);
