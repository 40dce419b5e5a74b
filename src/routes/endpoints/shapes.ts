import { z } from 'zod';
import type { AccountView } from '../../accounts/manage.js';
import type { EventView } from '../../operator/lists.js';
import type { Pair } from '../../sessions/issue/pair.js';
import type { SessionView } from '../../sessions/list.js';
import { EVENT_TYPES } from '../../store/tables/events.js';
import type { ApiTokenView, NewApiToken } from '../../sessions/api-tokens.js';

/* What the routes answer. These only describe: no response is parsed. */

const time = z.iso.datetime();
const optionalText = z.string().nullable();

export const pairSchema = z.object({
  access_token: z.string(),
  token_type: z.enum(['Bearer', 'DPoP']),
  expires_in: z.int().describe('Seconds until the access token expires.'),
  refresh_token: z.string(),
  session_id: z.string(),
  grace: z.int().describe('Seconds after its expiry for which the access token can still be renewed.'),
  renewable_for: z.int().describe('Seconds for which access tokens are renewed. Then it takes a refresh.'),
  retires_within: z
    .int()
    .optional()
    .describe('If renewed tokens are retired: seconds before its expiry from which this one may be.'),
  remember: z.literal(false).optional().describe('The session should end with the browser.'),
}) satisfies z.ZodType<Pair>;

/** A pair whose refresh token may have gone into the cookie. */
export const deliveredPairSchema = pairSchema.extend({
  refresh_token: z.string().optional().describe('Left out with `Retoken-Storage: cookie`.'),
});

export const claimsSchema = z.looseObject({
  iss: z.string(),
  aud: z.string(),
  sub: z.string(),
  client_id: z.string(),
  sid: z.string().describe("The session's id."),
  jti: z.string(),
  iat: z.int(),
  exp: z.int(),
  auth_time: z
    .unknown()
    .optional()
    .describe('When the user last proved who they are, in seconds since 1970.'),
  name: z.string(),
  roles: z.array(z.string()),
});

export const sessionSchema = z.object({
  id: z.string(),
  subject: z.string(),
  username: optionalText,
  name: z.string(),
  created_at: time,
  last_used_at: time.describe('The latest login, refresh or renewal.'),
  expires_at: time.describe('When it ends, unless it is used before then.'),
  ip: optionalText,
  user_agent: optionalText,
  bound: z
    .boolean()
    .describe('Its tokens work only with a proof of its key, or its cookie only on its device.'),
  actor: z
    .object({ sub: z.string(), name: z.string() })
    .nullable()
    .describe('Whoever acts as the user in it.'),
}) satisfies z.ZodType<SessionView>;

export const apiTokenViewSchema = z.object({
  id: z.string(),
  subject: z.string(),
  name: z.string(),
  scopes: z.array(z.string()),
  created_at: time,
  expires_at: time,
  last_used_at: time.nullable().describe("It may be behind by a token's life."),
}) satisfies z.ZodType<ApiTokenView>;

export const newApiTokenSchema = apiTokenViewSchema
  .omit({ subject: true, last_used_at: true })
  .extend({ token: z.string().describe('It is shown only now.') }) satisfies z.ZodType<NewApiToken>;

export const eventSchema = z.object({
  id: z.int(),
  at: time,
  type: z.enum(EVENT_TYPES),
  subject: optionalText.describe('To whom it was done.'),
  username: optionalText,
  session_id: optionalText,
  target: optionalText.describe('The `jti` or key id that it concerns.'),
  actor: z.string().describe('Who did it.'),
  ip: optionalText,
  user_agent: optionalText,
  reason: optionalText,
}) satisfies z.ZodType<EventView>;

export const accountSchema = z.object({
  id: z.string().describe('The `sub` of its tokens.'),
  username: z.string(),
  roles: z.array(z.string()),
  claims: z.looseObject({}),
  locked: z.boolean(),
  created_at: time,
}) satisfies z.ZodType<AccountView>;

export function listOf(item: z.ZodType): z.ZodType {
  return z.object({
    items: z.array(item),
    next: optionalText.describe('The `after` of the next page, or null on the last.'),
  });
}
