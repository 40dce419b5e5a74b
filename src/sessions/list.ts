import { z } from 'zod';
import { toIso } from '../base/time.js';
import { usernamesOf } from '../store/accounts.js';
import type { Session } from '../store/session-row.js';
import { listSessions } from '../store/sessions.js';
import type { Core } from './core.js';

type Parts = Pick<Core, 'clock' | 'store'>;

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

export type SessionView = ReturnType<typeof viewOf>;

export async function pageOfSessions(
  core: Parts,
  query: { subject?: string; limit: number; after?: string },
): Promise<Page<SessionView>> {
  const found = await core.store.read(async (db) => {
    const sessions = await listSessions(db, core.clock(), { ...query, limit: query.limit + 1 });
    const usernames = await usernamesOf(
      db,
      sessions.map(({ subject }) => subject),
    );
    return sessions.map((session) => viewOf(session, usernames.get(session.subject)));
  });
  return pageOf(found, query.limit, ({ id }) => id);
}

function viewOf(session: Session, username?: string) {
  return {
    id: session.id,
    subject: session.subject,
    name: session.profile?.name ?? username ?? session.subject,
    created_at: toIso(session.createdAt),
    last_used_at: toIso(session.lastUsedAt),
    expires_at: toIso(session.endsAt),
    ip: session.ip,
    user_agent: session.userAgent,
  };
}
