import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { RetokenError } from '../../base/errors.js';
import { flag, line, optionsObject } from '../../base/input.js';
import type { Change, Origin } from '../../changes/commit.js';
import { formatDuration, lifetimeSchema } from '../../config/duration.js';
import type { Settings } from '../../config/schema.js';
import { audienceSchema, profileShape, subjectSchema } from '../../tokens/claims.js';
import type { Core } from '../core.js';
import { HookFailure } from '../profile/ask-hook.js';
import { untilCurrent } from '../profile/load.js';
import { ipSchema, userAgentSchema } from './device.js';
import { askBeforeStart, readBeforeAsking, unlessChanged } from './look-up.js';
import type { Issued } from './pair.js';
import { lockUser, loginTurn, type Opening, type Start, startSession } from './start.js';

export const issueSchema = optionsObject({
  subject: subjectSchema,
  ...profileShape,
  audience: audienceSchema.optional(),
  username: line(255).optional(),
  remember: flag.optional(),
  sessionTtl: lifetimeSchema.optional(),
  idleTtl: lifetimeSchema.optional(),
  ip: ipSchema,
  userAgent: userAgentSchema,
});

/** Starts a session for a user whom the caller vouches for. */
export async function issue(
  core: Core,
  request: z.output<typeof issueSchema>,
  from: Origin,
  opening: Opening,
): Promise<Issued> {
  const { name, roles, ip, userAgent, ...rest } = request;
  refuseLonger(request.sessionTtl, core.settings, 'sessionTtl');
  refuseLonger(request.idleTtl, core.settings, 'idleTtl');
  const start = { ...rest, ...opening, id: randomUUID(), profile: { name, roles } };
  const origin = { ...from, ip: ip ?? from.ip, userAgent: userAgent ?? from.userAgent };
  const commit = (work: (change: Change) => Promise<Issued>): Promise<Issued> =>
    core.commit(origin, work, loginTurn(start.subject, origin));

  if (!core.hooks.loadUser || name || roles)
    return commit(async (change) =>
      startSession(core, change, { ...start, account: await lockUser(change.db, start.subject) }),
    );

  return untilCurrent(async () => {
    const { since, profile } = await lookUp(core, start);
    return commit(async (change) => {
      const account = await lockUser(change.db, start.subject);
      const begin = () => startSession(core, change, { ...start, account, profile });
      return profile ? unlessChanged(change, since, start.subject, begin) : begin();
    });
  });
}

/** The caller has vouched for the user, so a hook that has no answer or fails does not stop the login. A lock does. */
async function lookUp(core: Core, { id, subject, claims = {} }: Omit<Start, 'account'> & { id: string }) {
  const { since, isAccount } = await readBeforeAsking(core, subject);
  try {
    return { since, profile: isAccount ? undefined : await askBeforeStart(core, { id, subject, claims }) };
  } catch (error) {
    if (error instanceof HookFailure) return { since, profile: undefined };
    throw error;
  }
}

function refuseLonger(given: number | undefined, settings: Settings, name: 'sessionTtl' | 'idleTtl'): void {
  const limit = settings[name];
  if (given === undefined || given <= limit) return;
  throw new RetokenError(
    'invalid_request',
    `A session's own lifetime (${formatDuration(given)}) cannot be above the setting ${settings.naming.nameOf(name)} (${formatDuration(limit)}).`,
  );
}
