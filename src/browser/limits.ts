/* The client's times and counts. They stand in a file with no imports, so that a bundler puts each in its place. */

/** For an answer from one of the `/auth` routes. */
export const TIME_LIMIT_MS = 15_000;
/** For one login or refresh. */
export const MOST_PROOFS = 4;
export const MOST_REDIRECTS = 10;

/** A 401 this soon after a refresh is the route's doing, unless it says otherwise. */
export const JUST_REFRESHED_MS = 5000;
/** For this long past its time, a server still knows a proof that it has seen. */
export const PROOF_KNOWN_MS = 600_000;
/** Long enough for another tab's newer token to arrive, if there is one. */
export const BEFORE_REPORT_MS = 100;

/** How long a tab waits for the one that is refreshing before it takes over. */
export const PATIENCE_MS = 4000;
/** A lock reaches the next tab sooner than a write to localStorage does, so it is kept a little longer. */
export const LINGER_MS = 1000;
/** A wait longer than this may have been spent busy or frozen. */
export const LONG_WAIT_MS = 900;

/** Between attempts in the background. */
export const FIRST_DELAY_MS = 1000;
export const LONGEST_DELAY_MS = 60_000;

/** Kept free in the entry, for a longer token, or for a logout that has to wait. */
export const ROOM = 1024;
