import type { Place } from '../store/followers.js';
import type { KeyRow } from '../store/keys.js';
import type { LoggedRevocation } from '../store/revocations.js';

/** What one read gives. All but `keys` is as it stood at one instant during that read. */
export interface Page {
  /** Changes whenever the log may have lost its latest entries. */
  history: string;
  head: number;
  /** The position that the source has on record for this follower, if it has one and has looked. */
  recorded: number | null;
  entries: readonly LoggedRevocation[];
  /** The position that these entries lead to. Short of `head` if there are more. */
  reached: number;
  /** All the signing keys, if an entry says that they have changed. */
  keys?: readonly KeyRow[];
}

/** The head of the log, and the other followers that are on record as being short of it. */
export interface Roll {
  head: Place;
  lagging: readonly { id: string; position: number }[];
}

/**
 * Where one follower gets the log from. Each call must fail after a few seconds of silence, and must fail rather than answer from
 * a copy that may be behind.
 */
export interface LogSource {
  /** The follower's name in the source's records. */
  id: string;
  /** What messages call the source, such as "the database". */
  name: string;
  /** The entries after a position. `anew` asks for a new connection. */
  read(after: number, anew: boolean): Promise<Page>;
  /** Signs the follower on if need be. What is on record never moves back. */
  record(place: Place): Promise<void>;
  signOff(): Promise<void>;
}

/** What a process that revokes needs as well. */
export interface Register {
  callRoll(): Promise<Roll>;
  /** Removes the followers that are short of this place. */
  strikeOff(place: Place): Promise<void>;
}
