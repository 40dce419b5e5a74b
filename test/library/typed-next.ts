// Compiled by types.test.js against the built package and the types of Next.js, and never run.
import type { NextProxy, NextRequest } from 'next/server.js';
import { createRetoken } from 'retoken';
import { lazy } from 'retoken/fetch';
import { forNext } from 'retoken/next';
import { createVerifier } from 'retoken/verifier';

interface Claims {
  tier: number;
}

const auth = forNext(
  lazy('app', () => createRetoken<Claims>({ sessionCookie: 'on' })),
  { loginUrl: '/login' },
);

export const proxy: NextProxy = auth.proxy({ except: ['/'] });
export const { GET, POST } = auth.routes({ only: ['auth'] });

type Context = { params: Promise<{ id: string }> };
export const PUT: (request: NextRequest, context: Context) => Promise<Response> = auth.protect(
  async (request: NextRequest, { user }, { params }: Context) =>
    Response.json([request.nextUrl.pathname, user.tier.toFixed(), (await params).id]),
);

export async function action(form: FormData): Promise<number> {
  await auth.login({ username: String(form.get('username')), password: String(form.get('password')) });
  await auth.issue({ subject: 'user-1', claims: { tier: 1 } });
  await auth.reauthenticate({ password: 'a password' });
  await auth.logout({ scope: 'others' });
  // @ts-expect-error There may be no user.
  console.log((await auth.getUser()).tier);
  if (form.has('next')) return auth.returnTo(form.get('next'));
  return (await auth.requireUser({ role: 'staff', maxAge: '5m' })).tier;
}

const guard = forNext(
  lazy('verifier', () => createVerifier({ service: 'http://localhost', verifierKey: 'a key' })),
);
await guard.requireUser();
// @ts-expect-error A verifier starts no session.
await guard.login({ username: 'demo', password: 'a password' });
