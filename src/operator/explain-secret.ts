import type { ErrorCode } from '../base/errors.js';
import { toIso } from '../base/time.js';
import type { Settings } from '../config/schema.js';
import type { Core } from '../sessions/core.js';
import { redemptionOf } from '../sessions/issue/retry-keys.js';
import { type Meaning, meaningWithKey } from '../sessions/key-rules.js';
import { hasTimedOut, meaningOfCookie } from '../sessions/rules.js';
import type { Session } from '../store/tables/session-row.js';
import { findSession } from '../store/tables/sessions.js';
import type { SessionSecret } from '../tokens/session-secret.js';
import type { Explanation } from './explain.js';
import { causeOfEnd, factsOf } from './history.js';

type Verdict = [isAccepted: boolean, why: string];

/** What a refresh with this token, or a request with this cookie or API token, would meet. It uses nothing up. */
export async function explainSecret(core: Core, secret: SessionSecret): Promise<Explanation> {
  const kind = secret.kind === 'pair' ? 'refresh' : secret.kind;
  const refused = (atGuard: ErrorCode) =>
    ({
      kind,
      accepted: false,
      error: kind === 'refresh' ? 'invalid_grant' : atGuard,
      event: null,
      session: null,
    }) as const;

  const session = await core.store.read((db) => findSession(db, secret.sessionId));
  if (!session)
    return {
      ...refused('token_revoked'),
      ...(await core.store.read((db) => causeOfEnd(db, secret.sessionId), 'bulk')),
    };
  if (!core.sessionSecrets.isGenuine(secret, session))
    return { ...refused('token_invalid'), why: 'It is forged or altered.' };
  if (hasTimedOut(session, core.clock()))
    return {
      ...refused('token_expired'),
      why: `Its session timed out at ${toIso(session.endsAt)}.`,
      session: factsOf(session),
    };

  const [accepted, why] = VERDICTS[kind](core, secret, session);
  return {
    ...refused('token_revoked'),
    ...(accepted && { accepted, error: null }),
    why: accepted && session.deviceBoundAt !== null ? `${why} ${onDevice(core.settings)}` : why,
    session: factsOf(session),
  };
}

const VERDICTS = { refresh: onRefreshToken, cookie: onCookie, api: onApiToken };

function onApiToken(_core: Core, _secret: SessionSecret, { terms, audience, endsAt }: Session): Verdict {
  const scopes = terms.apiToken?.scopes.join(' or ') ?? '';
  return [
    true,
    `It is good until ${toIso(endsAt)}, at a guard for the audience ${audience} whose apiScope is ${scopes}.`,
  ];
}

const onDevice = ({ naming }: Settings): string =>
  `Its session is bound to a device, so with ${naming.assignment('sessionCookie', 'bound')} it also needs the device cookie.`;

function onCookie(_core: Core, { generation }: SessionSecret, session: Session): Verdict {
  switch (meaningOfCookie(session, generation)) {
    case 'current':
      return [true, `It is good until ${toIso(session.endsAt)}, and longer if it is used.`];
    case 'next':
      return [true, 'A reauthentication has set it. Its first use ends the cookie before it.'];
    case 'refuse':
      return generation < session.generation
        ? [false, 'A reauthentication has replaced it. Its session lives.']
        : [false, 'It is newer than the backup that this store was restored from.'];
  }
}

function onRefreshToken({ clock, settings }: Core, { generation }: SessionSecret, session: Session): Verdict {
  const { key } = session.terms;
  const shown = key === null ? undefined : { key, hasNonce: true, answersChallenge: true };
  const [accepted, why] = verdictFor(
    meaningWithKey(session, redemptionOf(generation, {}), shown, clock(), settings),
    session,
    settings,
  );
  return [
    accepted,
    key === null ? why : `Its session is bound to the key ${key}, and this holds with a proof. ${why}`,
  ];
}

function verdictFor(meaning: Meaning, session: Session, settings: Settings): Verdict {
  switch (meaning) {
    case 'forgive':
      return [true, 'It has been used, but would be forgiven, and the newer ones abandoned.'];
    case 'rotate':
      return [true, `It is unused, and good until ${toIso(session.endsAt)}.`];
    case 'repeat':
      return [
        true,
        `It was used within ${settings.naming.nameOf('reuseWindow')}, and would get the same successor again.`,
      ];
    case 'theft':
      return [
        false,
        'It has been used. Another use, unless a retry with the same Idempotency-Key, would end its session as stolen.',
      ];
    case 'superseded':
      return [false, 'It has been used, and so has its successor.'];
    case 'refuse':
      return [false, 'It is newer than the backup that this store was restored from.'];
    default:
      return [true, 'It needs a DPoP proof, which would bind its session.'];
  }
}
