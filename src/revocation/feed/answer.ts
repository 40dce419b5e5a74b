import { isUnderstood } from '../entries.js';
import type { AnswerOf, RequestOf } from './protocol.js';
import type { Sight } from './server.js';

/* What one read of the log means for one verifier. */

export type FeedAnswer = Omit<AnswerOf<'follow'>, 'terms'>;

type Place = Pick<RequestOf<'follow'>, 'position' | 'mark'>;

/** Whether the verifier has the whole log. */
export function standsAt({ position, mark }: Place, sight: Sight): boolean {
  return position === sight.head && position === sight.reached && mark === sight.mark;
}

/** Whether the read goes on from the verifier's place. That of a restored, swept or different log does not. */
export function leadsOn(place: Place, sight: Sight): boolean {
  const { position, mark } = place;
  const follows = position === sight.after && position <= sight.head && mark === sight.markAfter;
  return follows || standsAt(place, sight);
}

export function answerFrom(sight: Sight, place: Place, row: string): FeedAnswer {
  if (!leadsOn(place, sight))
    return { start_over: true, head: sight.head, position: 0, mark: 0, recorded: null, entries: [] };

  const entries = sight.entries.filter(
    ({ seq, kind }) => seq > place.position && !kind.startsWith('optional:'),
  );
  const keys = entries.some(({ kind }) => kind === 'keys') ? sight.keys : undefined;
  return {
    start_over: false,
    head: sight.head,
    position: sight.reached,
    mark: sight.mark,
    recorded: sight.verifiers?.get(row) ?? null,
    forgotten: sight.reached > place.position ? sight.forgotten : undefined,
    entries: entries.map(({ seq, kind, target, threshold, cache_until: until }) =>
      // A newer release's entry may hold a name. The verifier must stop at it all the same.
      isUnderstood({ kind })
        ? { seq, kind, target, threshold, until }
        : { seq, kind: 'unknown', target: '', threshold: 0, until },
    ),
    keys: keys?.map(({ id, publicKey, verifiesUntil, revoked }) => ({
      kid: id,
      public_key: publicKey,
      verifies_until: verifiesUntil === Infinity ? null : verifiesUntil,
      revoked,
    })),
  };
}
