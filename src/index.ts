export type { AccountView } from './accounts/manage.js';
export type { RoutesOptions } from './routes/exchange.js';
export type { AuditEvent } from './changes/audit.js';
export type { Duration } from './config/duration.js';
export { configFromEnv, type EnvOptions } from './config/env.js';
export type { SessionFacts, Subject, UserProfile } from './config/hooks.js';
export type { SettingOptions } from './config/schema.js';
export type {
  ApiTokenRequest,
  CookieResult,
  ImpersonationRequest,
  IssueRequest,
  LoginRequest,
  Pair,
  RevokeRequest,
  UserFields,
} from './library-types.js';
export { createRetoken, type Retoken, type RetokenOptions } from './retoken.js';
export type { ApiTokenView, NewApiToken } from './sessions/api-tokens.js';
export type { Page, SessionView } from './sessions/list.js';
export type { EventType } from './store/tables/events.js';
export { type DecodedToken, decodeToken } from './tokens/claims.js';
export * from './verifier.js';
