export type { RoutesOptions } from './adapters/internals.js';
export type { AuditEvent } from './changes/audit.js';
export type { Duration } from './config/duration.js';
export { configFromEnv, type EnvOptions } from './config/env.js';
export type { UserProfile } from './config/hooks.js';
export type { SettingOptions } from './config/schema.js';
export {
  createRetoken,
  type IssueRequest,
  type Retoken,
  type RetokenOptions,
  type RevokeRequest,
} from './retoken.js';
export type { Pair } from './sessions/issue.js';
export type { EventType } from './store/events.js';
export { type DecodedToken, decodeToken } from './tokens/decode.js';
export * from './verifier.js';
