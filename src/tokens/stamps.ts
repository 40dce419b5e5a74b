import { type Milliseconds, type Seconds, toSeconds } from '../base/time.js';
import { PROOF_WINDOW } from './proofs/spent.js';
import type { SessionSecrets } from './session-secret.js';

/* A stamp shows that some process of this service said something within the last minute. Nothing is stored for it. */

export function makeStamp(secrets: SessionSecrets, topic: string, now: Milliseconds): string {
  const time = String(toSeconds(now));
  return `${time}.${secrets.sign(`stamp ${time} ${topic}`)}`;
}

/** When it was made, unless it is old, forged or for another topic. Another process's clock may be ahead. */
export function timeOfStamp(
  secrets: SessionSecrets,
  topic: string,
  stamp: string,
  now: Milliseconds,
): Seconds | undefined {
  const [, time = '', signature = ''] = /^(\d{1,12})\.(.*)$/.exec(stamp) ?? [];
  const isRecent = Math.abs(toSeconds(now) - Number(time)) <= PROOF_WINDOW;
  return isRecent && secrets.hasSigned(`stamp ${time} ${topic}`, signature) ? Number(time) : undefined;
}
