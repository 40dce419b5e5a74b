import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { line, optionsObject } from '../base/input.js';
import { pageOfEvents } from '../operator/events.js';
import { pageOfSessions, pageShape } from '../sessions/list.js';
import { revoke, revokeSchema } from '../sessions/revoke.js';
import { issue, issueSchema } from '../sessions/start.js';
import { resolveUser } from '../sessions/users.js';
import { subjectSchema } from '../tokens/claims.js';
import { type Route, route } from './route.js';
import { eventSchema, listOf, pairSchema, sessionSchema } from './shapes.js';

// Strict, because a misspelt filter would list everyone to a script that meant one user.
const listQuery = optionsObject({
  user: line(255).optional().describe('A subject or a username.'),
  subject: subjectSchema.optional().describe('A subject, never taken for a username.'),
  ...pageShape,
}).refine(
  ({ user, subject }) => user === undefined || subject === undefined,
  'must name user or subject, not both',
);

export const adminRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/admin/sessions',
    summary: 'Start a session for a user who is kept elsewhere',
    access: 'service',
    body: issueSchema.meta({ examples: [{ subject: 'user-1', roles: ['support'] }] }),
    status: 201,
    response: pairSchema,
    handle: ({ parts, body, origin }) => issue(parts, body, origin),
  }),
  route({
    method: 'GET',
    path: '/admin/sessions',
    summary: 'List live sessions',
    access: 'admin',
    query: listQuery,
    status: 200,
    response: listOf(sessionSchema),
    async handle({ parts, query: { user, ...page } }) {
      if (user === undefined) return pageOfSessions(parts, page);
      const subject = await parts.store.read((db) => resolveUser(db, user, parts.clock()));
      return pageOfSessions(parts, { ...page, subject: subject ?? user });
    },
  }),
  route({
    method: 'POST',
    path: '/admin/revoke',
    summary: 'End the sessions of a user, one session, or all',
    access: 'admin',
    body: revokeSchema.meta({
      description: 'Exactly one of `user`, `subject`, `session`, `token` and `all`.',
      examples: [{ user: 'demo', reason: 'lost laptop' }],
    }),
    status: 200,
    response: z.object({ revoked: z.int().describe('The number of sessions ended.') }),
    async handle({ parts, body, origin }) {
      try {
        return { revoked: await revoke(parts, body, origin) };
      } catch (error) {
        // A 401 would say that the caller's own credentials are at fault.
        if (!(error instanceof RetokenError && error.status === 401)) throw error;
        throw new RetokenError('invalid_request', 'token is not a token that this service issued.');
      }
    },
  }),
  route({
    method: 'GET',
    path: '/admin/events',
    summary: 'List audit events, newest first',
    access: 'admin',
    query: listQuery,
    status: 200,
    response: listOf(eventSchema),
    handle: ({ parts, query }) => pageOfEvents(parts, query),
  }),
];
