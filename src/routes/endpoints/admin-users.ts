import {
  createUser,
  deleteUser,
  newUserSchema,
  updateUser,
  userQuerySchema,
  userUpdateSchema,
} from '../../accounts/administer.js';
import { pageOfAccounts } from '../../accounts/manage.js';
import { type Route, route } from '../route.js';
import { accountSchema, listOf } from './shapes.js';

export const adminUserRoutes: Route[] = [
  route({
    method: 'GET',
    path: '/admin/users',
    summary: 'List accounts, in the order of their usernames',
    dialect: 'admin',
    access: 'admin',
    query: userQuerySchema,
    status: 200,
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
    status: 200,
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
