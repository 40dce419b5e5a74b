import { z } from 'zod';
import { idOrText, optionsObject } from '../base/input.js';
import { toIso } from '../base/time.js';
import { usernamesOf } from '../store/tables/accounts.js';
import type { Session } from '../store/tables/session-row.js';
import { listSessions } from '../store/tables/sessions.js';
import { actClaimOf } from '../tokens/access-token.js';
import { subjectSchema } from '../tokens/claims.js';
import type { StoreParts } from './core.js';
import { resolveUser } from './users.js';

export interface Page<Item> {
  items: Item[];
  /** The `after` of the next page, or `null` on the last. */
  next: string | null;
}

export const MAX_PAGE = 1000;

const encodeCursor = (position: string): string => Buffer.from(position).toString('base64url');
const decodeCursor = (cursor: string): string => Buffer.from(cursor, 'base64url').toString();

/** `?limit=&after=`. `after` comes out as the position that `pageOf` put into it. */
export const pageShape = {
  limit: z
    .preprocess(
      (limit) => (typeof limit === 'string' && /^\d+$/.test(limit) ? Number(limit) : limit),
      z.int().min(1).max(MAX_PAGE),
    )
    .default(100),
  after: z
    .string()
    .max(4096)
    .refine(
      (cursor) => encodeCursor(decodeCursor(cursor)) === cursor && !decodeCursor(cursor).includes('\0'),
      'must be the "next" of an earlier page',
    )
    .transform((cursor) => decodeCursor(cursor) || undefined)
    .optional()
    .describe('The `next` of the page before.'),
};

/** Makes a page of `limit` items from a query for one more, which shows whether another page follows. */
export function pageOf<Item>(found: Item[], limit: number, positionOf: (item: Item) => string): Page<Item> {
  const last = found.length > limit ? found[limit - 1] : undefined;
  return { items: found.slice(0, limit), next: last === undefined ? null : encodeCursor(positionOf(last)) };
}

export type SessionView = ReturnType<typeof viewOfSession>;

// Strict, because a misspelt or undefined filter would list everyone to a caller who meant one user.
export const listQuerySchema = optionsObject({
  user: idOrText(255).exactOptional().describe('A subject or a username.'),
  subject: subjectSchema.exactOptional().describe('A subject, never taken for a username.'),
  ...pageShape,
}).refine(
  ({ user, subject }) => user === undefined || subject === undefined,
  'must name user or subject, not both',
);

export async function pageOfSessions(
  core: StoreParts,
  { user, ...query }: { user?: string; subject?: string; limit: number; after?: string },
): Promise<Page<SessionView>> {
  const found = await core.store.read(async (db) => {
    const now = core.clock();
    const subject = user === undefined ? query.subject : ((await resolveUser(db, user, now)) ?? user);
    const sessions = await listSessions(db, now, { ...query, subject, limit: query.limit + 1 });
    const usernames = await usernamesOf(
      db,
      sessions.map(({ subject }) => subject),
    );
    return sessions.map((session) => viewOfSession(session, usernames.get(session.subject)));
  });
  return pageOf(found, query.limit, ({ id }) => id);
}

/** `username` is that of the session's account, if it has one. */
export function viewOfSession(session: Session, username?: string) {
  const { actor } = session.terms;
  return {
    id: session.id,
    subject: session.subject,
    username: username ?? session.username ?? session.usernameKey,
    name: session.profile?.name ?? username ?? session.subject,
    created_at: toIso(session.createdAt),
    last_used_at: toIso(session.lastUsedAt || session.createdAt),
    expires_at: toIso(session.endsAt),
    ip: session.ip,
    user_agent: session.userAgent,
    bound: session.terms.key !== null || session.deviceBoundAt !== null,
    actor: actor && actClaimOf(actor),
  };
}
