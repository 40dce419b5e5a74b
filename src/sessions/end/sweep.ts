import { setTimeout as sleep } from 'node:timers/promises';
import { tendKeys } from '../../changes/keys.js';
import { MAX_CLOCK_SKEW } from '../../config/schema.js';
import type { Work } from '../../store/store.js';
import { sweepEvents } from '../../store/tables/events.js';
import { raiseMeta } from '../../store/tables/meta.js';
import { sweepRevocations } from '../../store/tables/revocations.js';
import { sweepEarlierEpochs, sweepTimedOutSessions } from '../../store/tables/sessions.js';
import type { Core } from '../core.js';
import { tendImpersonation } from '../../changes/fenced.js';

const BATCH = 250;

/** Removes what can no longer matter, in small batches with pauses, so that no request waits behind it. */
export async function sweep(core: Core, signal?: AbortSignal): Promise<void> {
  const { settings } = core;
  const now = core.lapsedBy();
  core.revocations.sweep(now);
  if (!settings.signingKey) await tendKeys(core);
  await tendImpersonation(core, now);

  await core.store.write((db) => raiseMeta(db, 'swept_at', core.clocks.surelyPast()));
  const batches: Work<number>[] = [
    // Kept through grace, so that their tokens are told that they expired rather than that they were revoked.
    (db) => sweepTimedOutSessions(db, now - Math.max(settings.grace, MAX_CLOCK_SKEW), BATCH),
    (db) => sweepEarlierEpochs(db, BATCH),
    (db) => sweepRevocations(db, now, BATCH),
    (db) => sweepEvents(db, now - settings.eventTtl, BATCH),
  ];
  for (const batch of batches) {
    while (!signal?.aborted && (await core.store.write(batch)) === BATCH) await sleep(10);
  }
}
