import { z } from 'zod';
import { oneOrMany, optionsObject } from '../base/input.js';

/* Apart from the routes, so that an adapter can check their options without loading them. */

export const ROUTE_GROUPS = ['auth', 'admin', 'oauth', 'well-known', 'client'] as const;

export const routesOptionsSchema = optionsObject({
  prefix: z
    .string()
    .regex(/^(\/[\w.~-]+)*\/?$/, 'must be a plain path, such as /api')
    .transform((prefix) => prefix.replace(/\/$/, ''))
    .default(''),
  only: oneOrMany(z.enum(ROUTE_GROUPS, `must be among ${ROUTE_GROUPS.join(', ')}`))
    .refine((groups) => groups.length > 0, 'must not be empty')
    .optional(),
  docs: z.boolean().default(false),
});
