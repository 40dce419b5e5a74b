import { type Milliseconds, SECOND, type Seconds, toSeconds } from '../base/time.js';
import { type Change, SYSTEM } from '../changes/commit.js';
import { sessionOutdated } from '../revocation/entries.js';
import { markDeviceBound, saveDeviceKey } from '../store/tables/session-changes.js';
import type { Session } from '../store/tables/session-row.js';
import { lockSession } from '../store/tables/sessions.js';
import {
  DEVICE_COOKIE_LIFE,
  isGenuineDeviceCookie,
  makeDeviceCookie,
  type SentSecret,
} from '../tokens/device-cookie.js';
import { badDeviceProof, readDeviceProof } from '../tokens/device-proof.js';
import { makeStamp, timeOfStamp } from '../tokens/stamps.js';
import type { Core } from './core.js';
import { refusedCookie, withoutDeviceCookie } from './refusals.js';
import { hasTimedOut } from './rules.js';

/*
 * A cookie's session is bound in three steps. Its login offers a challenge. The browser signs that, and so registers its key.
 * Then it uses or renews the device cookie, and only that binds: the answer to the registration may have been lost.
 */

export interface DeviceGrant {
  sessionId: string;
  cookie: string;
  maxAge: Seconds;
}

/** For this long after the binding, the owner's browser may have requests under way that it sent with the session cookie alone. */
const OVERLAP = 5 * SECOND;

const offerTopic = (sessionId: string): string => `register device ${sessionId}`;

/** Nothing but a login gives one, so whoever copies the cookies can never register a key. */
export function offerFor(core: Core, sessionId: string): string {
  return `${sessionId}~${makeStamp(core.sessionSecrets, offerTopic(sessionId), core.clock())}`;
}

export async function registerDevice(core: Core, signed: string): Promise<DeviceGrant> {
  core.refuseWrongClock(true);
  const { key, challenge } = readDeviceProof(signed);
  const [id = '', stamp = ''] = challenge.split('~');
  const askedAt = timeOfStamp(core.sessionSecrets, offerTopic(id), stamp, core.clock());
  if (askedAt === undefined) throw badDeviceProof('Its challenge is not from a login of the last minute');

  async function register({ db, now }: Change): Promise<void> {
    const { deviceKey } = live(await lockSession(db, id), now);
    if (deviceKey === null) await saveDeviceKey(db, id, key);
    else if (deviceKey !== key) throw badDeviceProof('The session has another key');
  }
  await core.commit(SYSTEM, register, { line: `renew ${id}` });
  return grant(core, id, askedAt);
}

/** Gives a challenge, unless `signed` answers one of the last minute. Each 401 ends the browser's side of the session for good. */
export async function renewDevice(
  core: Core,
  id: string,
  signed: string | undefined,
): Promise<DeviceGrant | { challenge: string }> {
  core.refuseWrongClock(true);
  // Before the challenge, since the browser has a quota of signatures.
  const session = live((await core.snapshots.read({ id }))?.session, core.clock());
  if (session.deviceKey === null) throw refusedCookie('token_invalid');
  const topic = `renew device ${id}`;
  const answered = signed === undefined ? '' : readDeviceProof(signed, session.deviceKey).challenge;
  const askedAt = timeOfStamp(core.sessionSecrets, topic, answered, core.clock());
  if (askedAt === undefined) return { challenge: makeStamp(core.sessionSecrets, topic, core.clock()) };
  if (awaitsBinding(session)) await bindToDevice(core, id);
  return grant(core, id, askedAt);
}

/** Its life counts from the challenge, so a signature that is sent again gains nothing, and none has to be remembered. */
function grant({ sessionSecrets, clock }: Core, sessionId: string, askedAt: Seconds): DeviceGrant {
  const now = toSeconds(clock());
  const expiry = Math.min(askedAt, now) + DEVICE_COOKIE_LIFE;
  return { sessionId, cookie: makeDeviceCookie(sessionSecrets, sessionId, expiry), maxAge: expiry - now };
}

function live(session: Session | undefined, now: Milliseconds): Session {
  if (!session) throw refusedCookie('token_revoked');
  if (hasTimedOut(session, now)) throw refusedCookie('token_expired');
  return session;
}

export const awaitsBinding = ({ deviceKey, deviceBoundAt }: Session): boolean =>
  deviceKey !== null && deviceBoundAt === null;

/** Resolves once no process or verifier takes the session cookie alone. */
export function bindToDevice(core: Core, id: string): Promise<void> {
  async function bind(change: Change): Promise<void> {
    const session = await lockSession(change.db, id);
    if (!session || !awaitsBinding(session)) return change.revoke();
    await markDeviceBound(change.db, id, change.now);
    change.revoke(sessionOutdated(session, change.now));
  }
  return core.commit(SYSTEM, bind, { line: `renew ${id}` });
}

/** An impersonation goes by its actor's. Any other counts as none: a browser may still have that of its previous login. */
export const hasOwnDevice = ({ device }: SentSecret, { id, terms }: Session): boolean =>
  device?.sessionId === (terms.actor?.sid ?? id);

/** A forged device cookie is refused even where none is needed, or each would have a token held for it. */
export function refuseOtherDevice(
  core: Core,
  cookies: SentSecret,
  session: Session,
  now: Milliseconds,
): void {
  const { device } = cookies;
  if (device && !isGenuineDeviceCookie(core.sessionSecrets, device)) throw withoutDeviceCookie();
  if (
    !hasOwnDevice(cookies, session) &&
    session.deviceBoundAt !== null &&
    core.settings.sessionCookie === 'bound'
  )
    throw withoutDeviceCookie({ mayBeLate: now < session.deviceBoundAt + OVERLAP });
}
