import { z } from 'zod';
import { type Route, route } from '../routes/route.js';

export const healthRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/healthz',
    summary: 'Whether the process is alive',
    dialect: 'plain',
    access: 'public',
    status: 200,
    response: z.object({ status: z.literal('alive') }),
    handle: () => ({ status: 'alive' }),
  }),
  route({
    method: 'GET',
    path: '/readyz',
    summary: 'Whether the process can reach its database, and agrees with its clock',
    dialect: 'plain',
    access: 'public',
    status: 200,
    response: z.object({ status: z.literal('ready') }),
    async handle({ parts }) {
      await parts.follower.syncSoon();
      parts.clocks.refuseIfApart();
      return { status: 'ready' };
    },
  }),
];
