import { z } from 'zod';
import { discoveryRoutes } from './discovery.js';
import { type Route, route } from './route.js';

export const wellKnownRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/.well-known/jwks.json',
    summary: 'The public keys that verify access tokens (RFC 7517)',
    access: 'public',
    status: 200,
    response: z.object({
      keys: z.array(z.looseObject({ kty: z.string(), kid: z.string(), alg: z.string() })),
    }),
    async handle({ parts, ctx }) {
      await parts.follower.catchUp();
      ctx.set('Cache-Control', 'public, max-age=60');
      return parts.keyring.jwks(parts.clock());
    },
  }),
  ...discoveryRoutes,
];
