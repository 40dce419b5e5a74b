import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { line, optionsObject } from '../base/input.js';
import { HOUR, MINUTE } from '../base/time.js';
import type { Origin } from '../changes/commit.js';
import { refuseIfMishandled } from '../changes/features.js';
import { ttlSchema } from '../config/duration.js';
import { type Session, USUAL_TERMS } from '../store/tables/session-row.js';
import { saveSession } from '../store/tables/sessions.js';
import { audienceSchema, customClaimsSchema, subjectSchema } from '../tokens/claims.js';
import type { Core } from './core.js';
import { nameOfActor } from './end/end.js';
import { lockAsker, startOnBehalf } from './issue/on-behalf.js';
import type { Issued } from './issue/pair.js';
import type { Opening } from './issue/start.js';
import { currentRolesIn } from './profile/load.js';
import { afterUse, keepsRoles } from './rules.js';

const askerSchema = z.object({ sub: line(255), sid: line(255) });
const NO_USER = 'must be the user that a guard gave, with its sub and sid';

/** What the caller of the route may choose. */
export const impersonationShape = {
  subject: subjectSchema.describe('The id of the user to act as.'),
  reason: z.string().trim().pipe(line(1000)).describe('Why, for the audit events.'),
  ttl: ttlSchema(30 * MINUTE, 2 * HOUR),
};

export const impersonationSchema = optionsObject({
  actor: z.custom<{ sub: string; sid: string }>((actor) => askerSchema.safeParse(actor).success, NO_USER),
  ...impersonationShape,
  audience: audienceSchema.optional(),
  claims: customClaimsSchema.optional(),
});

/** Starts a session of `subject` for `actor`, which lasts no longer than the actor's own. */
export async function impersonate(
  core: Core,
  { actor: asker, reason, ttl, audience, ...behalf }: z.output<typeof impersonationSchema>,
  origin: Origin,
  { terms = USUAL_TERMS, replaces }: Opening,
): Promise<Issued & { actorSession: Session }> {
  if (asker.sub === behalf.subject)
    throw new RetokenError('invalid_request', 'subject is the actor. Name the user to act as.', {
      field: 'subject',
    });
  await refuseIfMishandled(core, 'impersonation');

  const roles = await currentRolesIn(core, asker.sid);

  let actorSession: Session | undefined;
  const issued = await startOnBehalf(core, behalf, origin, async (change) => {
    const { session: before, profile } = await lockAsker(change, asker);
    if (!keepsRoles(profile, roles))
      throw new RetokenError(
        'token_revoked',
        'loadUser no longer knows the actor, or gives them fewer roles than their token has.',
      );
    // A time-out leaves no entry in the log, so the new session must be over by then. This use puts it off as far as it can.
    const own = (actorSession = afterUse(before, change.now, core.settings));
    await saveSession(change.db, own, before);

    const actor = { sub: own.subject, name: profile.name, sid: own.id, roles: profile.roles };
    return {
      terms: { ...terms, actor },
      replaces,
      audience,
      sessionTtl: Math.min(ttl, own.endsAt - change.now),
      // The user's list of sessions does not show where the actor is. The event does.
      state: {
        epoch: own.epoch,
        ip: null,
        userAgent: null,
        deviceBoundAt: terms.kind === 'cookie' ? own.deviceBoundAt : null,
      },
      event: { type: 'impersonation_started', actor: nameOfActor(actor), reason },
    };
  });
  return { ...issued, actorSession: actorSession as Session };
}
