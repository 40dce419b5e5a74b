import type { Milliseconds } from '../base/time.js';
import type { Settings } from '../config/schema.js';
import type { Abandoned, Session } from '../store/tables/session-row.js';
import { firstUseWithSameKey, type Redemption } from './issue/retry-keys.js';
import { afterRotating, isInReuseWindow, meaningOfRefresh } from './rules.js';

/* What a key changes about a refresh. Pure, like `rules.ts`. */

/** What the proof of a refresh shows. */
export interface Possession {
  key: string;
  hasNonce: boolean;
  /** Its nonce was given for this very token, while the session stood where it stands now. */
  answersChallenge: boolean;
}

type Usual = ReturnType<typeof meaningOfRefresh>;

/** `forgive` gives a pair. The other new ones change nothing, and tell the client what is missing. */
export type Meaning = Usual | 'forgive' | 'needs proof' | 'needs nonce' | 'needs answer' | 'other key';

export const givesPair = (meaning: Meaning): meaning is 'rotate' | 'repeat' | 'forgive' =>
  meaning === 'rotate' || meaning === 'repeat' || meaning === 'forgive';

export function meaningWithKey(
  session: Session,
  redemption: Redemption,
  shown: Possession | undefined,
  now: Milliseconds,
  settings: Settings,
): Meaning {
  const usual = meaningOfRefresh(session, redemption, now, settings);
  const { key } = session.terms;
  if (usual === 'refuse' || (key === null && settings.dpop === 'off')) return usual;

  if (redemption.generation < (session.boundFrom ?? Infinity)) {
    if (shown && !shown.hasNonce) return 'needs nonce';
    if (!givesPair(usual) || shown?.key === key) return usual;
    if (key === null) return shown || settings.dpop !== 'required' ? usual : 'needs proof';
    // Someone else has bound the session. Only a client that will say so may be given the benefit of the doubt.
    return redemption.willReport && !redemption.isStillHeld ? 'superseded' : 'theft';
  }

  if (shown?.key !== key) return shown ? 'other key' : 'needs proof';
  if (usual === 'rotate' || repeatsLatestStep(session, redemption, now, settings))
    return !shown.hasNonce ? 'needs nonce' : usual === 'rotate' ? usual : 'repeat';
  // Nobody waits for a late copy of a request, so only a client that holds this token now will answer.
  if (!shown.answersChallenge) return 'needs answer';
  return isAbandoned(session, redemption.generation) ? 'theft' : 'forgive';
}

function isAbandoned({ abandoned }: Session, generation: number): boolean {
  return abandoned.some(([after, before]) => after < generation && generation < before);
}

/** Two tabs that are forgiven at once must get one token, or the second would abandon the first's. */
function repeatsLatestStep(
  session: Session,
  redemption: Redemption,
  now: Milliseconds,
  settings: Settings,
): boolean {
  const [after, before] = session.abandoned.at(-1) ?? [];
  return (
    redemption.generation === (before === session.generation ? after : session.generation - 1) &&
    (isInReuseWindow(session.refreshedAt, now, settings) ||
      firstUseWithSameKey(session, redemption) !== undefined)
  );
}

const STRETCHES_KEPT = 8;

/** The session after an old token has been forgiven. All that came after that token are abandoned. */
export function afterForgiving(
  session: Session,
  redemption: Redemption,
  now: Milliseconds,
  settings: Settings,
): Session {
  const rotated = afterRotating(session, redemption, now, settings);
  const all: Abandoned[] = [
    ...session.abandoned.filter(([after]) => after < redemption.generation),
    [redemption.generation, rotated.generation],
  ];
  // The two oldest are joined rather than one dropped, or a thief could wear the record away.
  const [first, second, ...rest] = all;
  const abandoned: Abandoned[] =
    first && second && all.length > STRETCHES_KEPT ? [[first[0], second[1]], ...rest] : all;
  return { ...rotated, abandoned };
}

/** Whether this refresh, if it gives a pair, binds the session. */
export function binds(
  session: Session,
  shown: Possession | undefined,
  { dpop }: Settings,
): shown is Possession {
  return shown !== undefined && session.terms.key === null && dpop !== 'off';
}

/** After a repeat, someone with no key may have the present token too. So that one still counts as from before the binding. */
export function afterBinding(session: Session, key: string, wasRepeat: boolean): Session {
  return {
    ...session,
    terms: { ...session.terms, key },
    boundFrom: session.generation + Number(wasRepeat),
    generationSerial: session.serial + 1,
  };
}
