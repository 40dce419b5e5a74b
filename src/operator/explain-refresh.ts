import { toIso } from '../base/time.js';
import type { Core } from '../sessions/core.js';
import { redemptionOf } from '../sessions/issue/retry-keys.js';
import { hasTimedOut, meaningOfRefresh } from '../sessions/rules.js';
import type { Session } from '../store/tables/session-row.js';
import { findSession } from '../store/tables/sessions.js';
import type { RefreshToken } from '../tokens/refresh-token.js';
import type { Explanation } from './explain.js';
import { causeOfEnd, factsOf } from './history.js';

/** What a refresh with this token would meet, without using it up. */
export async function explainRefreshToken(core: Core, token: RefreshToken): Promise<Explanation> {
  const refused = {
    kind: 'refresh',
    accepted: false,
    error: 'invalid_grant',
    event: null,
    session: null,
  } as const;
  const session = await core.store.read((db) => findSession(db, token.sessionId));
  if (!session)
    return { ...refused, ...(await core.store.read((db) => causeOfEnd(db, token.sessionId), 'bulk')) };
  if (!core.refreshTokens.isGenuine(token, session)) return { ...refused, why: 'It is forged or altered.' };

  const [accepted, why] = verdictOn(core, token, session);
  return { ...refused, accepted, error: accepted ? null : refused.error, why, session: factsOf(session) };
}

function verdictOn(
  { clock, settings }: Core,
  { generation }: RefreshToken,
  session: Session,
): [boolean, string] {
  if (hasTimedOut(session, clock())) return [false, `Its session timed out at ${toIso(session.endsAt)}.`];
  switch (meaningOfRefresh(session, redemptionOf(generation, {}), clock(), settings)) {
    case 'rotate':
      return [true, `It is unused, and good until ${toIso(session.endsAt)}.`];
    case 'repeat':
      return [
        true,
        `It was used within ${settings.naming.nameOf('reuseWindow')}, and would get the same successor again.`,
      ];
    case 'theft':
      return [
        false,
        'It has been used. Another use, unless a retry with the same Idempotency-Key, would end its session as stolen.',
      ];
    case 'superseded':
      return [false, 'It has been used, and so has its successor.'];
    case 'refuse':
      return [false, 'It is newer than the backup that this store was restored from.'];
  }
}
