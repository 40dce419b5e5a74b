import { createHash } from 'node:crypto';
import { type Milliseconds, MINUTE } from '../../base/time.js';
import type { Session } from '../../store/tables/session-row.js';

/*
 * A used refresh token that comes with the key of its first use is a retry, or a copy of that request which was held
 * up on the way. But a key that is stored with its token is also stolen with it. The sender can tell the two apart:
 * nobody waits for a late copy, whereas the owner of a stolen token is refused for a token that it still holds.
 */

/** What a refresh request says about itself. */
export interface Retry {
  idempotencyKey?: string;
  /** The keys that came with the token's cookie. They take the place of `idempotencyKey`. */
  cookieKeys?: readonly string[];
  /** The sender promises to say so if a token that it still holds is refused, which is how a theft shows. */
  willReport?: boolean;
  /** That report: the `superseded` of the refusal. */
  superseded?: number;
}

/** One use of a refresh token, as the rules see it. */
export interface Redemption {
  generation: number;
  keyHashes: string[];
  idempotencyKeyHash: string | null;
  /** For how long after the first use its key makes it a late copy. */
  lateCopyLimit: Milliseconds;
  willReport: boolean;
  /** It comes from version 1.0 of the browser client. */
  isFromFirstClient: boolean;
  isStillHeld: boolean;
}

/** The refreshes of one session whose keys are kept. A copy that is later than that counts as theft. */
const REFRESHES_KEPT = 32;
const KEYS_PER_REFRESH = 8;
/** 66 bits of each hash, which keeps the row small. A wrong guess ends the session. */
const HASH_LENGTH = 11;

const [STORED_KEY, KEY_OF_FIRST_CLIENT] = [/^stored-/, /^\d+(-\d+){3}$/];

const hashOf = (key: string): string => createHash('sha256').update(key).digest('base64url');

export function redemptionOf(generation: number, retry: Retry): Redemption {
  const { idempotencyKey, cookieKeys = [] } = retry;
  const idempotencyKeyHash = idempotencyKey ? hashOf(idempotencyKey) : null;
  const hashes =
    cookieKeys.length > 0 ? cookieKeys.slice(0, KEYS_PER_REFRESH).map(hashOf) : [idempotencyKeyHash ?? []];
  return {
    generation,
    keyHashes: hashes.flat().map((hash) => hash.slice(0, HASH_LENGTH)),
    idempotencyKeyHash,
    lateCopyLimit: lateCopyLimitOf(retry),
    willReport: !!retry.willReport,
    isFromFirstClient:
      !retry.willReport && [STORED_KEY, KEY_OF_FIRST_CLIENT].some((form) => form.test(idempotencyKey ?? '')),
    isStillHeld: retry.superseded === generation,
  };
}

/**
 * Version 1.0 of the browser client never reports, and sends whichever key it finds. One that was stored with the
 * token proves nothing then. One of its own making lies in storage only while a refresh is unanswered, and counts
 * for as long as a proxy might hold a request.
 */
function lateCopyLimitOf({ willReport, cookieKeys = [], idempotencyKey = '' }: Retry): Milliseconds {
  if (willReport) return Infinity;
  if (cookieKeys.length > 0 || STORED_KEY.test(idempotencyKey)) return 0;
  return KEY_OF_FIRST_CLIENT.test(idempotencyKey) ? 15 * MINUTE : Infinity;
}

/** When the token was first used, if that was with one of the keys that it comes with now. */
export function firstUseWithSameKey(session: Session, redemption: Redemption): Milliseconds | undefined {
  const { generation, keyHashes, idempotencyKeyHash } = redemption;
  const [, usedAt, hashes] = session.retryKeys.find(([of]) => of === generation) ?? [];
  if (hashes) return hashes.some((hash) => keyHashes.includes(hash)) ? usedAt : undefined;
  // A process of release 1.0 records the latest key alone.
  const isLatest = generation === session.generation - 1;
  return isLatest && idempotencyKeyHash !== null && idempotencyKeyHash === session.retryKeyHash
    ? session.refreshedAt
    : undefined;
}

/** What a session keeps of the use of a refresh token that moves it on. That of a forgiven one replaces its first use. */
export function withKeysOf(
  { retryKeys }: Session,
  { generation, keyHashes, idempotencyKeyHash }: Redemption,
  now: Milliseconds,
): Pick<Session, 'retryKeys' | 'retryKeyHash'> {
  const kept = retryKeys.filter(([of]) => of > generation - REFRESHES_KEPT && of < generation);
  return {
    retryKeys: keyHashes.length > 0 ? [...kept, [generation, now, keyHashes]] : kept,
    retryKeyHash: idempotencyKeyHash,
  };
}
