import type { Context } from 'koa';
import { z } from 'zod';
import { optionsObject, parseInput } from './base/input.js';
import { createLog } from './base/log.js';
import type { SettingOptions } from './config/schema.js';
import { parseSettings, settingError } from './config/settings.js';
import { createGuard } from './guard/guard.js';
import { type GuardOptions, guardOptionsShape } from './guard/options.js';
import { createProtection, foreignCheck, type Protection } from './adapters/protection.js';
import { createWatchers } from './revocation/watchers.js';
import { createForeignTokens } from './trust/foreign.js';
import { type TrustOptions, trustOptionsShape } from './trust/options.js';

export { allowAnonymous } from './adapters/koa/anonymous.js';
export type { AuthState } from './adapters/koa/host.js';
export type { ProtectOptions } from './adapters/protection.js';
export { type ErrorCode, RetokenError } from './base/errors.js';
export { currentUser } from './guard/ambient.js';
export type { CheckOptions, Verdict } from './guard/check.js';
export type { SessionClaims, User } from './guard/options.js';
export type { Requirement } from './guard/require.js';
export type { WatchReason } from './revocation/watchers.js';
export type { TrustedIssuer, Validator } from './trust/options.js';

/** The options of `createRetoken` that need no database. */
export type VerifierOptions<Custom extends object = object, Request = Context> = TrustOptions &
  GuardOptions<Custom, Request> &
  Pick<SettingOptions, 'header' | 'scheme' | 'clockSkew' | 'logLevel'>;

/** Checks signatures and times. It sees no revocation, and renews nothing. */
export interface Verifier<Custom extends object = object> extends Protection<Custom> {
  /** Gives up any fetch of keys that is under way. */
  close(): Promise<void>;
}

const setting = z.unknown().optional();
const optionsSchema = optionsObject({
  ...trustOptionsShape,
  ...guardOptionsShape,
  header: setting,
  scheme: setting,
  clockSkew: setting,
  logLevel: setting,
});

/** For a service with no database. A revoked token works here until it expires. */
export function createVerifier<Custom extends object = object, Request = Context>(
  options: VerifierOptions<Custom, NoInfer<Request>>,
): Promise<Verifier<Custom>>;
// Last, so that `Parameters<typeof createVerifier>` has Koa's context.
export function createVerifier<Custom extends object = object>(
  options: VerifierOptions<Custom>,
): Promise<Verifier<Custom>>;
// eslint-disable-next-line @typescript-eslint/require-await -- a wrong option rejects, as with createRetoken
export async function createVerifier<Custom extends object>(
  options: VerifierOptions<Custom>,
): Promise<Verifier<Custom>> {
  const given = parseInput(optionsSchema, options ?? {}, 'createVerifier()', 'invalid_setting');
  const settings = parseSettings(given);
  const log = createLog(settings.logLevel);
  const clock = (): number => Date.now();
  const foreign = createForeignTokens(given, { clock, clockSkew: settings.clockSkew, log });
  if (!foreign)
    throw settingError('createVerifier() needs trust or validators: it has no tokens of its own.');

  const guard = createGuard({ settings, options: given, clock, log, check: foreignCheck(foreign) });
  const watchers = createWatchers(clock, log);
  const verifier: Verifier = {
    ...createProtection({ guard, routes }, watchers, foreign.check),
    close() {
      watchers.close();
      return Promise.resolve(foreign.close());
    },
  };
  return verifier as Verifier<Custom>;
}

function routes(): never {
  throw settingError('A verifier has no routes(). They come from createRetoken(), or from the service.');
}
