import { z } from 'zod';
import { newPasswordSchema, usernameSchema } from '../accounts/credentials.js';
import {
  addAccount,
  changeAccount,
  pageOfAccounts,
  removeAccount,
  viewOfAccount,
  withAccount,
} from '../accounts/manage.js';
import { line, optionsObject } from '../base/input.js';
import { pageShape } from '../sessions/list.js';
import { customClaimsSchema, rolesSchema } from '../tokens/claims.js';
import { type Route, route } from './route.js';
import { accountSchema, listOf } from './shapes.js';

const fieldsSchema = optionsObject({
  username: usernameSchema,
  password: newPasswordSchema,
  roles: rolesSchema.optional(),
  claims: customClaimsSchema.optional(),
  // A form can only send text.
  locked: z
    .preprocess(
      (locked) => (locked === 'true' || locked === 'false' ? locked === 'true' : locked),
      z.boolean(),
    )
    .optional(),
});

export const adminUserRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/admin/users',
    summary: 'List accounts, in the order of their usernames',
    access: 'admin',
    query: optionsObject({ user: line(255).optional().describe('An id or a username.'), ...pageShape }),
    status: 200,
    response: listOf(accountSchema),
    handle: ({ parts, query }) => pageOfAccounts(parts, query),
  }),
  route({
    method: 'POST',
    path: '/admin/users',
    summary: 'Create an account',
    access: 'admin',
    body: fieldsSchema.meta({ examples: [{ username: 'demo', password: 'choose-a-password' }] }),
    status: 201,
    response: accountSchema,
    async handle({ parts, body: { password, ...fields }, origin }) {
      const passwordHash = await parts.passwords.hash(password);
      return viewOfAccount(
        await parts.commit(origin, (change) => addAccount(change, { ...fields, passwordHash })),
      );
    },
  }),
  route({
    method: 'PATCH',
    path: '/admin/users/:id',
    summary: 'Change an account; a lock or a new password ends its sessions',
    access: 'admin',
    body: fieldsSchema
      .partial()
      .refine((fields) => Object.keys(fields).length > 0, 'must name a field to change')
      .meta({ minProperties: 1, examples: [{ roles: ['support'] }] }),
    status: 200,
    response: accountSchema,
    async handle({ parts, params, body: { password, ...fields }, origin }) {
      const passwordHash = password === undefined ? undefined : await parts.passwords.hash(password);
      return viewOfAccount(
        await withAccount(parts, params.id ?? '', origin, (change, account) =>
          changeAccount(change, account, { ...fields, passwordHash }),
        ),
      );
    },
  }),
  route({
    method: 'DELETE',
    path: '/admin/users/:id',
    summary: 'Delete an account, and end its sessions',
    access: 'admin',
    status: 204,
    handle: ({ parts, params, origin }) => withAccount(parts, params.id ?? '', origin, removeAccount),
  }),
];
