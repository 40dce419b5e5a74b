import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { line, oneOrMany, optionsObject } from '../base/input.js';
import { DAY, toIso } from '../base/time.js';
import type { Origin } from '../changes/commit.js';
import { ttlSchema } from '../config/duration.js';
import { type ApiTokenTerms, type Session, USUAL_TERMS } from '../store/tables/session-row.js';
import { findSession, listSessions } from '../store/tables/sessions.js';
import { scopeSchema } from '../tokens/api-scope.js';
import { audienceSchema, customClaimsSchema, subjectSchema } from '../tokens/claims.js';
import { API_PREFIX } from '../tokens/session-secret.js';
import type { Core, StoreParts } from './core.js';
import { endSessions } from './end/end.js';
import { type Behalf, lockAsker, startOnBehalf } from './issue/on-behalf.js';
import { type Page, pageOf, pageShape } from './list.js';

/* An API token is a session whose secret is sent as a bearer token. */

const MOST_OF_A_USER = 100;

/** What a user may choose for a token of their own. */
export const ownApiTokenSchema = optionsObject({
  name: line(100).describe('What it is for.'),
  scopes: oneOrMany(scopeSchema)
    .refine((scopes) => scopes.length > 0, 'must not be empty')
    .refine((scopes) => scopes.length <= 50, 'must be at most 50')
    .transform((scopes) => [...new Set(scopes)]),
  ttl: ttlSchema(90 * DAY, 366 * DAY),
});

export const apiTokenSchema = optionsObject({
  subject: subjectSchema,
  ...ownApiTokenSchema.shape,
  audience: audienceSchema.optional(),
  claims: customClaimsSchema.optional(),
});

export const apiTokenQuerySchema = optionsObject({ subject: subjectSchema.exactOptional(), ...pageShape });

export type ApiTokenView = ReturnType<typeof viewOfApiToken>;
export type NewApiToken = { token: string } & Omit<ApiTokenView, 'subject' | 'last_used_at'>;

function viewOfApiToken({ id, subject, terms, createdAt, expiresAt, lastUsedAt }: Session) {
  const { name, scopes } = terms.apiToken as ApiTokenTerms;
  return {
    id,
    subject,
    name,
    scopes: [...scopes],
    created_at: toIso(createdAt),
    expires_at: toIso(expiresAt),
    last_used_at: lastUsedAt === 0 ? null : toIso(lastUsedAt),
  };
}

/** `askedBy` is the id of the user's own session, if they ask for it themselves. */
export async function createApiToken(
  core: Core,
  { name, scopes, ttl, audience, ...behalf }: z.output<typeof apiTokenSchema> & Behalf,
  origin: Origin,
  askedBy?: string,
): Promise<NewApiToken> {
  const { subject } = behalf;
  const { session, token } = await startOnBehalf(core, behalf, origin, async (change) => {
    const asker = askedBy === undefined ? undefined : await lockAsker(change, { sub: subject, sid: askedBy });
    const owned = await listSessions(change.db, change.now, {
      subject,
      apiTokens: true,
      limit: MOST_OF_A_USER,
    });
    if (owned.length >= MOST_OF_A_USER)
      throw new RetokenError(
        'invalid_request',
        `A user can have ${String(MOST_OF_A_USER)} API tokens. Revoke one first.`,
      );
    return {
      terms: { ...USUAL_TERMS, kind: 'api', apiToken: { name, scopes } },
      audience,
      sessionTtl: ttl,
      state: { lastUsedAt: 0, ...(asker && { epoch: asker.session.epoch }) },
      event: { type: 'api_token_created', reason: `${name}: ${scopes.join(' ')}` },
    };
  });
  const { id, created_at, expires_at } = viewOfApiToken(session);
  return { token: token.text, id, name, scopes: [...scopes], created_at, expires_at };
}

/** It has the claims of the caller's session, since those may say what the user must not do. */
export async function createOwnApiToken(
  core: Core,
  { sub: subject, sid }: { sub: string; sid: string },
  request: z.output<typeof ownApiTokenSchema>,
  origin: Origin,
): Promise<NewApiToken> {
  const session = await core.store.read((db) => findSession(db, sid));
  const inherited = { claims: session?.claims, known: session?.profile ?? undefined };
  return createApiToken(core, { ...request, subject, ...inherited }, origin, sid);
}

export async function pageOfApiTokens(
  core: StoreParts,
  query: z.output<typeof apiTokenQuerySchema>,
): Promise<Page<ApiTokenView>> {
  const found = await core.store.read((db) =>
    listSessions(db, core.clock(), { ...query, apiTokens: true, limit: query.limit + 1 }),
  );
  return pageOf(found.map(viewOfApiToken), query.limit, ({ id }) => id);
}

/** With `subject`, only if it is that user's. */
export function revokeApiToken(
  core: StoreParts,
  id: string,
  origin: Origin,
  subject?: string,
): Promise<void> {
  return core.commit(origin, async (change) => {
    const session = await findSession(change.db, id);
    if (!session?.terms.apiToken || session.subject !== (subject ?? session.subject))
      throw new RetokenError(
        'not_found',
        `There is no API token with that id.${id.startsWith(API_PREFIX) ? ' That is a token: inspect it for its id, or revoke it as a token.' : ''}`,
      );
    await endSessions(change, [session], 'the API token was revoked');
  });
}
