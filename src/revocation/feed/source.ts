import { createPublicKey, randomUUID } from 'node:crypto';
import type { Clock } from '../../base/time.js';
import { atMost, type Timing } from '../../base/timing.js';
import { FEATURES } from '../../config/features.js';
import { algorithmOf } from '../../tokens/key-pair.js';
import type { KeyFacts } from '../../tokens/keyring.js';
import type { Entry } from '../entries.js';
import { OVERLAP } from '../follow/machine-reading.js';
import type { LogSource, Page, ReadRequest } from '../follow/source.js';
import { type FeedClient, garbled } from './client.js';
import type { AnswerOf, Terms } from './protocol.js';

interface Parts {
  client: Pick<FeedClient, 'call'>;
  /** What the list of followers calls this verifier. */
  name: string;
  /** Hears the service's terms, before each page. It throws if no token can be judged under them. */
  onTerms: (terms: Terms) => void;
  clock: Clock;
  timing: Timing;
}

/** The log as the service hands it on. */
export function createFeedSource({ client, name, onTerms, clock, timing }: Parts): LogSource {
  const self = { id: randomUUID(), name, started_at: clock(), handles: [...FEATURES] };
  const underWay = new Set<Promise<unknown>>();

  async function read({ after: position, mark, wait, anew }: ReadRequest): Promise<Page> {
    const asking = client.call('follow', { ...self, position, mark, wait }, anew);
    underWay.add(asking);
    const answer = await asking.finally(() => underWay.delete(asking));
    if (!isCoherent(answer, position)) throw garbled();
    onTerms(answer.terms);
    return {
      history: '',
      isAstray: answer.start_over,
      head: answer.head,
      reached: answer.position,
      mark: answer.mark,
      recorded: answer.recorded,
      forgotten: answer.forgotten,
      time: answer.time,
      entries: answer.entries.map(({ kind, until, ...rest }) => ({
        ...rest,
        kind: kind as Entry['kind'],
        cache_until: until,
        created_at: 0,
      })),
      keys: answer.keys?.map(factsOf),
    };
  }

  return {
    id: self.id,
    name: 'the service',
    read,
    async signOff() {
      // A request that is still on its way would sign this verifier on again.
      await atMost(timing, OVERLAP, Promise.allSettled(underWay));
      await client.call('leave', { id: self.id });
    },
  };
}

/** Any page but the last must lead somewhere, or it would be asked for without end. */
function isCoherent(
  { start_over, position, head, entries, keys }: AnswerOf<'follow'>,
  after: number,
): boolean {
  if (start_over) return after > 0;
  return (
    (position === head ? position >= after : position > after && position < head) &&
    entries.every(({ seq, kind }) => seq > after && seq <= position && (kind !== 'keys' || keys))
  );
}

function factsOf(key: NonNullable<AnswerOf<'follow'>['keys']>[number]): KeyFacts {
  try {
    algorithmOf(createPublicKey(key.public_key));
  } catch {
    throw garbled();
  }
  const { kid: id, public_key: publicKey, revoked } = key;
  return { id, publicKey, revoked, signsFrom: 0, verifiesUntil: key.verifies_until ?? Infinity };
}
