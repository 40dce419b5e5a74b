import type { Settings } from '../config/schema.js';
import { settingError } from '../config/settings.js';
import { lockName } from '../store/store.js';
import { hasFence, mayChangeNotices } from '../store/tables/fences.js';
import { hasBoundSession } from '../store/tables/session-changes.js';
import { type Change, SYSTEM } from './commit.js';
import { refuseIfMishandled, switchOff, switchOn, whoAsksFor } from './features.js';
import type { RollParts } from './roll-call.js';

/* An earlier release would take a bound token as a bearer token. So none may serve while a session is bound, or can be. */

/** At each start and each sweep. */
export async function tendDpop(parts: RollParts & { settings: Settings }): Promise<void> {
  const { settings, store, commit } = parts;
  const isOn = await store.read((db) => hasFence(db, 'DPoP'));
  if (isOn === (settings.dpop !== 'off')) return;
  if (!isOn) {
    await refuseIfMishandled(parts, 'DPoP');
    return commit(SYSTEM, (change) => keepDpopOn(change, settings));
  }
  if ((await store.read(hasBoundSession, 'bulk')) || (await whoAsksFor(parts, 'DPoP'))) return;
  await commit(SYSTEM, async (change) => {
    await lockName(change.db, 'keys');
    await switchOff(change, 'DPoP');
  });
}

/** Also with each binding: while this process was paused, one without the setting may have switched it off. */
export async function keepDpopOn(change: Change, { signingKey, naming }: Settings): Promise<void> {
  if (await hasFence(change.db, 'DPoP')) return;
  // With a shared key, a release reads none of the stored ones, and only the fence's notice stops it.
  if (signingKey && !(await mayChangeNotices(change.db)))
    throw settingError(
      `With ${naming.nameOf('signingKey')}, ${naming.nameOf('dpop')} must first be switched on by a process that connects as the owner of the tables.`,
    );
  await lockName(change.db, 'keys');
  await switchOn(change, 'DPoP');
}
