import type { Context } from 'koa';
import { createProtection, type Protection } from './adapters/protection.js';
import { refuseSurplus } from './base/arguments.js';
import { createLog } from './base/log.js';
import { settingError } from './config/settings.js';
import { dispatcher } from './guard/dispatch.js';
import { createGuard } from './guard/guard.js';
import { createWatchers } from './revocation/watchers.js';
import { createProofs } from './tokens/proofs/proofs.js';
import { warnOfUnsetAudience } from './trust/claims.js';
import { createForeignTokens } from './trust/foreign.js';
import { parseVerifierOptions, type VerifierOptions } from './verifier-options.js';

export { allowAnonymous } from './adapters/koa/open-routes/anonymous.js';
export type { AuthState } from './adapters/koa/host.js';
export type { ProtectOptions } from './adapters/protection.js';
export { type ErrorCode, RetokenError } from './base/errors.js';
export { currentUser } from './guard/step.js';
export type { CheckOptions, Verdict } from './guard/check.js';
export type { ActorClaim, ApiTokenClaim, SessionClaims, User } from './tokens/presented.js';
export type { Requirement } from './guard/require.js';
export type { WatchReason } from './revocation/watchers.js';
export type { TrustedIssuer, Validator } from './trust/options.js';
export type { VerifierOptions } from './verifier-options.js';

/** Checks tokens with no database. */
export interface Verifier<Custom extends object = object> extends Protection<Custom> {
  /** Signs off at the service, so that no revocation waits for it. */
  close(): Promise<void>;
}

/**
 * For a service with no database. With `service` and `verifierKey` it answers each token as `createRetoken` would.
 * The tokens of `trust` and `validators` get no renewal and no revocation.
 */
export function createVerifier<Custom extends object = object, Request = Context>(
  options: VerifierOptions<Custom, NoInfer<Request>>,
): Promise<Verifier<Custom>>;
// Last, so that `Parameters<typeof createVerifier>` has Koa's context.
export function createVerifier<Custom extends object = object>(
  options: VerifierOptions<Custom>,
): Promise<Verifier<Custom>>;
export async function createVerifier<Custom extends object>(
  options: VerifierOptions<Custom>,
  ...more: unknown[]
): Promise<Verifier<Custom>> {
  refuseSurplus('createVerifier', 1, [options, ...more]);
  const { given, settings, setup } = parseVerifierOptions(options);
  const log = createLog(settings.logLevel);
  const clock = (): number => Date.now();
  const parts = { clock, log, proofs: createProofs(clock) };
  const foreign = createForeignTokens(given, { ...settings, ...parts });
  // Loaded only here, with jsonwebtoken, since a verifier of other issuers' tokens needs neither.
  const service = setup && (await (await import('./open-service.js')).openService({ ...setup, ...parts }));
  if (!service && !foreign)
    throw settingError('createVerifier() needs service, trust or validators: it has no tokens of its own.');

  const check = dispatcher({
    own: service,
    cookie: service?.checkCookie,
    apiToken: service?.checkApiToken,
    foreign,
  });
  const guardSettings = {
    ...settings,
    get clockSkew() {
      return service?.clockSkew() ?? settings.clockSkew;
    },
    get dpop() {
      return service?.dpop() ?? settings.dpop;
    },
  };
  const guard = createGuard({ settings: guardSettings, options: given, clock, log, check });
  warnOfUnsetAudience(guard.warnOnce, options, 'createVerifier()');
  const watchers = service?.watchers ?? createWatchers(clock, log);
  let closing: Promise<void> | undefined;
  const verifier: Verifier = {
    ...createProtection({ guard, routes }, watchers),
    close() {
      watchers.close();
      foreign?.close();
      return (closing ??= service?.close() ?? Promise.resolve());
    },
  };
  return verifier as Verifier<Custom>;
}

function routes(): never {
  throw settingError('A verifier has no routes(). They come from createRetoken(), or from the service.');
}
