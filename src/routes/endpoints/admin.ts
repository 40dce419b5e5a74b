import { z } from 'zod';
import {
  createUser,
  deleteUser,
  newUserSchema,
  updateUser,
  userQuerySchema,
  userUpdateSchema,
} from '../../accounts/administer.js';
import { pageOfAccounts } from '../../accounts/manage.js';
import { isUnauthorized, RetokenError } from '../../base/errors.js';
import { optionsObject } from '../../base/input.js';
import { pageOfEvents } from '../../operator/lists.js';
import { revoke, revokeSchema } from '../../sessions/end/revoke.js';
import { jktSchema, openingByKey } from '../../sessions/issue/binding.js';
import { pairOf } from '../../sessions/issue/pair.js';
import { issue, issueSchema } from '../../sessions/issue/vouch.js';
import { listQuerySchema, pageOfSessions } from '../../sessions/list.js';
import {
  sessionUpdateSchema,
  updateSession,
  userChanged,
  userChangeSchema,
} from '../../sessions/profile/update.js';
import { type Route, route } from '../route.js';
import { accountSchema, eventSchema, listOf, pairSchema, sessionSchema } from './shapes.js';

const { sessionTtl, idleTtl, userAgent, ...sameNames } = issueSchema.shape;
const issueBody = optionsObject({
  ...sameNames,
  session_ttl: sessionTtl,
  idle_ttl: idleTtl,
  user_agent: userAgent,
  jkt: jktSchema.describe("The thumbprint of the client's key, to which the session is bound."),
});

export const adminRoutes: Route[] = [
  route({
    method: 'POST',
    path: '/admin/sessions',
    summary: 'Start a session for a user who is kept elsewhere',
    dialect: 'admin',
    access: 'service',
    body: issueBody.meta({ examples: [{ subject: 'user-1', roles: ['support'] }] }),
    status: 201,
    response: pairSchema,
    async handle({ parts, body: { session_ttl, idle_ttl, user_agent, jkt, ...rest }, origin }) {
      const request = { ...rest, sessionTtl: session_ttl, idleTtl: idle_ttl, userAgent: user_agent };
      return pairOf(parts, await issue(parts, request, origin, openingByKey(parts, jkt)));
    },
  }),
  route({
    method: 'GET',
    path: '/admin/sessions',
    summary: 'List live sessions',
    dialect: 'admin',
    access: 'admin',
    query: listQuerySchema,
    response: listOf(sessionSchema),
    handle: ({ parts, query }) => pageOfSessions(parts, query),
  }),
  route({
    method: 'PATCH',
    path: '/admin/sessions/:id',
    summary: "Merge into a session's claims; null removes one",
    dialect: 'admin',
    access: 'service',
    body: sessionUpdateSchema.meta({ examples: [{ claims: { org: 'acme' } }] }),
    response: sessionSchema,
    handle: ({ parts, params, body, origin }) => updateSession(parts, params.id ?? '', body, origin),
  }),
  route({
    method: 'POST',
    path: '/admin/user-changed',
    summary: 'Give a user who is kept elsewhere a new name, roles or claims, from the next request',
    dialect: 'admin',
    access: 'service',
    body: userChangeSchema.meta({ examples: [{ subject: 'user-1', roles: ['billing'] }] }),
    response: z.object({ changed: z.int().describe("The number of the user's live sessions.") }),
    handle: ({ parts, body, origin }) => userChanged(parts, body, origin),
  }),
  route({
    method: 'POST',
    path: '/admin/revoke',
    summary: 'End the sessions of a user, one session, or all',
    dialect: 'admin',
    access: 'admin',
    body: revokeSchema.meta({
      description: 'Exactly one of `user`, `subject`, `session`, `token` and `all`.',
      examples: [{ user: 'demo', reason: 'lost laptop' }],
    }),
    response: z.object({ revoked: z.int().describe('The number of sessions ended.') }),
    async handle({ parts, body, origin }) {
      try {
        return { revoked: await revoke(parts, body, origin) };
      } catch (error) {
        // A 401 would say that the caller's own credentials are at fault.
        if (!isUnauthorized(error)) throw error;
        throw new RetokenError('invalid_request', 'token is not a token that this service issued.', {
          field: 'token',
        });
      }
    },
  }),
  route({
    method: 'GET',
    path: '/admin/events',
    summary: 'List audit events, newest first',
    dialect: 'admin',
    access: 'admin',
    query: listQuerySchema,
    response: listOf(eventSchema),
    handle: ({ parts, query }) => pageOfEvents(parts, query),
  }),
  route({
    method: 'GET',
    path: '/admin/users',
    summary: 'List accounts, in the order of their usernames',
    dialect: 'admin',
    access: 'admin',
    query: userQuerySchema,
    response: listOf(accountSchema),
    handle: ({ parts, query }) => pageOfAccounts(parts, query),
  }),
  route({
    method: 'POST',
    path: '/admin/users',
    summary: 'Create an account',
    dialect: 'admin',
    access: 'admin',
    body: newUserSchema.meta({ examples: [{ username: 'demo', password: 'choose-a-password' }] }),
    status: 201,
    response: accountSchema,
    handle: ({ parts, body, origin }) => createUser(parts, body, origin),
  }),
  route({
    method: 'PATCH',
    path: '/admin/users/:id',
    summary: 'Change an account; a lock or a new password ends its sessions',
    dialect: 'admin',
    access: 'admin',
    body: userUpdateSchema.meta({ minProperties: 1, examples: [{ roles: ['support'] }] }),
    response: accountSchema,
    handle: ({ parts, params, body, origin }) => updateUser(parts, params.id ?? '', body, origin),
  }),
  route({
    method: 'DELETE',
    path: '/admin/users/:id',
    summary: 'Delete an account, and end its sessions',
    dialect: 'admin',
    access: 'admin',
    status: 204,
    handle: ({ parts, params, origin }) => deleteUser(parts, params.id ?? '', origin),
  }),
];
