export { type ErrorCode, RetokenError } from './base/errors.js';
export type { Duration } from './config/duration.js';
export { configFromEnv, type EnvOptions } from './config/env.js';
export type { UserProfile } from './config/hooks.js';
export type { SettingOptions } from './config/schema.js';
export { currentUser } from './middleware/ambient.js';
export { allowAnonymous } from './middleware/anonymous.js';
export type { AuthState, User } from './middleware/options.js';
export type { ProtectOptions } from './middleware/protect.js';
export type { Requirement } from './middleware/require.js';
export {
  createRetoken,
  type IssueRequest,
  type Retoken,
  type RetokenOptions,
  type RevokeRequest,
} from './retoken.js';
export type { AuditEvent } from './changes/audit.js';
export type { RoutesOptions } from './routes/router.js';
export type { Pair } from './sessions/issue.js';
export type { EventType } from './store/events.js';
export { type DecodedToken, decodeToken } from './tokens/decode.js';
export type { TrustedIssuer, Validator } from './trust/options.js';
export { createVerifier, type Verifier, type VerifierOptions } from './verifier.js';
