import { RetokenError } from '../base/errors.js';
import { revoke, revokeSchema } from '../sessions/revoke.js';
import { issue, issueSchema } from '../sessions/start.js';
import { type Route, route } from './route.js';

export const adminRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/admin/sessions',
    summary: 'Start a session for a user who is kept elsewhere',
    access: 'service',
    body: issueSchema,
    status: 201,
    handle: ({ parts, body, origin }) => issue(parts, body, origin),
  }),
  route({
    method: 'POST',
    path: '/admin/revoke',
    summary: 'End the sessions of a user, one session, or all',
    access: 'admin',
    body: revokeSchema,
    status: 200,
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
];
