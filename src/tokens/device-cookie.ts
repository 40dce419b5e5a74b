import { type Milliseconds, SECOND, type Seconds } from '../base/time.js';
import type { SessionSecret, SessionSecrets } from './session-secret.js';

/**
 * The short cookie that a browser gets for a signature by its device's key: `rd1.<session id>.<expiry>.<HMAC of those>`. The expiry
 * is in the clear, so that a verifier can keep to it.
 */
export interface DeviceCookie {
  text: string;
  sessionId: string;
  expiresAt: Milliseconds;
}

/** An API token, or a session cookie with the device cookie that came beside it, if that has not expired. */
export interface SentSecret extends SessionSecret {
  device?: DeviceCookie | undefined;
}

export const DEVICE_COOKIE_LIFE: Seconds = 600;

const FORMAT = /^(rd1\.([\da-f-]{36})\.([1-9]\d{0,11}))\.([\w.-]{1,100})$/;

/** The session for which the text is a device cookie, by its shape alone. */
export const sessionOfDeviceCookie = (text: string): string | undefined => FORMAT.exec(text)?.[2];

export function makeDeviceCookie(secrets: SessionSecrets, sessionId: string, expiry: Seconds): string {
  const body = `rd1.${sessionId}.${String(expiry)}`;
  return `${body}.${secrets.sign(body)}`;
}

export function currentDeviceCookie(text = '', now: Milliseconds): DeviceCookie | undefined {
  const [, , sessionId, expiry] = FORMAT.exec(text) ?? [];
  const expiresAt = Number(expiry) * SECOND;
  return sessionId !== undefined && now < expiresAt ? { text, sessionId, expiresAt } : undefined;
}

export function isGenuineDeviceCookie(secrets: SessionSecrets, { text }: DeviceCookie): boolean {
  const [, body = '', , , signature = ''] = FORMAT.exec(text) ?? [];
  return secrets.hasSigned(body, signature);
}
