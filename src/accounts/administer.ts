import type { z } from 'zod';
import { flag, idOrText, optionsObject } from '../base/input.js';
import type { Wait } from '../base/queue.js';
import { TIME_LIMITS } from '../base/time.js';
import type { Origin } from '../changes/commit.js';
import type { StoreParts } from '../sessions/core.js';
import { pageShape } from '../sessions/list.js';
import { customClaimsSchema, rolesSchema, subjectSchema } from '../tokens/claims.js';
import { newPasswordSchema, usernameSchema } from './credentials.js';
import {
  type AccountView,
  addAccount,
  changeAccount,
  removeAccount,
  viewOfAccount,
  withAccount,
} from './manage.js';
import type { Passwords } from './passwords.js';
import { confirmException } from '../sessions/end/revoke.js';

type Parts = StoreParts & { passwords: Passwords };

/** A script may create hundreds of accounts at once. A change may end sessions, so it goes on if its client hangs up. */
const PATIENTLY: Wait = { limit: TIME_LIMITS.bulk };

/* Built-in accounts, as `/admin/users` and `auth.users` take and give them. */

const fieldsSchema = optionsObject({
  username: usernameSchema,
  password: newPasswordSchema,
  roles: rolesSchema.optional(),
  claims: customClaimsSchema.optional(),
  locked: flag.optional(),
});

export const newUserSchema = optionsObject({
  id: subjectSchema.optional().describe('The `sub` of its tokens. A random one, unless given.'),
  ...fieldsSchema.shape,
});

export const userUpdateSchema = fieldsSchema
  .partial()
  .refine(
    (fields) => Object.values(fields).some((value) => value !== undefined),
    'must name a field to change',
  );

export const userQuerySchema = optionsObject({
  user: idOrText(255).exactOptional().describe('An id or a username.'),
  ...pageShape,
});

export async function createUser(
  parts: Parts,
  { password, ...fields }: z.output<typeof newUserSchema>,
  origin: Origin,
): Promise<AccountView> {
  const passwordHash = await parts.passwords.hash(password, PATIENTLY);
  return viewOfAccount(
    await parts.commit(origin, (change) => addAccount(change, { ...fields, passwordHash })),
  );
}

export async function updateUser(
  parts: Parts,
  id: string,
  { password, ...fields }: z.output<typeof userUpdateSchema>,
  origin: Origin,
  except?: string,
): Promise<AccountView> {
  const passwordHash = password === undefined ? undefined : await parts.passwords.hash(password, PATIENTLY);
  return viewOfAccount(
    await withAccount(parts, id, origin, async (change, account) => {
      if (except !== undefined) await confirmException(change, id, except);
      return changeAccount(change, account, { ...fields, passwordHash }, except);
    }),
  );
}

export function deleteUser(parts: Parts, id: string, origin: Origin): Promise<void> {
  return withAccount(parts, id, origin, removeAccount);
}
