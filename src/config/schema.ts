import { LOG_LEVELS } from '../base/log.js';
import { HOUR, MINUTE, SECOND } from '../base/time.js';
import type { Naming } from './settings.js';
import {
  duration,
  headerSecret,
  type Kind,
  loginLimit,
  oneOf,
  origins,
  postgresUrl,
  secret,
  serverUrl,
  someOf,
  text,
  wholeNumber,
  yesOrNo,
} from './values.js';

/** Revocations are kept this long past a token's expiry, so no tolerance can outlast them. */
export const MAX_CLOCK_SKEW = 5 * MINUTE;

const lifetime = duration({ least: SECOND });
const headerName = text('a header name', /^[\w!#$%&'*+.^`|~-]+$/);

/** Every setting, for the library's options and the environment alike. docs/settings.md is checked against it. */
const SCHEMA = {
  /** Where the service listens. */
  host: { ...text('a host name or an IP address', /^[\w.:%-]+$/), default: '127.0.0.1' },
  /** The service's port; 0 takes any free one. */
  port: { ...wholeNumber(0, 65_535), default: '3000' },
  /** How long the service keeps an idle connection. It must be longer than a proxy in front does. */
  keepAlive: { ...duration({ least: SECOND, most: 2 * HOUR }), default: '620s' },
  /** Holds the SQLite file and the generated secret. */
  dataDir: { ...text('the path of a folder'), default: './data' },
  /** `postgres://…`, to use PostgreSQL instead of SQLite. */
  databaseUrl: postgresUrl,
  /** Pushes revocations to other processes at once, and shares the login throttle. */
  redisUrl: serverUrl('redis', 'rediss', 'valkey', 'valkeys'),
  /** The master secret. Generated with SQLite, required with PostgreSQL. */
  secret: secret('characters'),
  /** The secret before a change of `secret`, so that the change signs nobody out. */
  previousSecret: secret('characters'),
  /** A shared HS256 key, instead of generated keys. */
  signingKey: secret('bytes'),
  /** The algorithm of generated keys. A change is a rotation. */
  signingAlgorithm: { ...oneOf(['ES256', 'RS256']), default: 'ES256' },
  /** The age at which a generated signing key is replaced; 0 never. */
  keyRotation: { ...duration(), default: '30d' },
  /** The `iss` claim. Required with PostgreSQL. */
  issuer: text('a name or a URL'),
  /** The default `aud` claim, and the one that `protect()` accepts. */
  audience: { ...text('a name or a URL'), default: 'api' },
  /** The life of an access token. */
  accessTtl: { ...lifetime, default: '20m' },
  /** A token this close to expiry is renewed. Half of the token's life unless set. */
  renewWithin: duration(),
  /** How long an expired token can still be renewed. */
  grace: { ...duration(), default: '1h' },
  /** The tolerance on `exp`, `nbf` and `iat`. */
  clockSkew: { ...duration({ most: MAX_CLOCK_SKEW }), default: '5s' },
  /** How long renewals go on without a refresh. */
  slideLimit: { ...duration(), default: '12h' },
  /** Revokes a renewed token after this overlap. */
  retireAfter: duration(),
  /** How long a used refresh token may be repeated without counting as stolen. */
  reuseWindow: { ...duration(), default: '30s' },
  /** A session ends after this long with no login, refresh or renewal. */
  idleTtl: { ...lifetime, default: '14d' },
  /** A session ends this long after its login. */
  sessionTtl: { ...lifetime, default: '90d' },
  /** The same for a login with `remember: false`, unless `sessionTtl` is shorter. */
  shortSessionTtl: { ...lifetime, default: '12h' },
  /** Live sessions per user. */
  maxSessions: { ...wholeNumber(1, 10_000_000), default: '100' },
  /** How long a process that is cut off from the database answers from what it knows. */
  staleLimit: { ...duration(), default: '30s' },
  /** How many tokens of the usual size a process remembers as verified. */
  tokenCache: { ...wholeNumber(100, 10_000_000), default: '120000' },
  /** The request header that carries the access token. */
  header: { ...headerName, default: 'Authorization' },
  /** The word before the token; may be empty. */
  scheme: { ...text('one word, or empty', /^[\w.+-]*$/), default: 'Bearer' },
  /** The response header that carries a renewed token. */
  renewalHeader: { ...headerName, default: 'ReToken' },
  /** The origins that may call the routes from a browser. */
  corsOrigins: origins,
  /** The origins under which clients reach this server. The request's own, unless given. */
  publicOrigins: origins,
  /** `on` judges a request with no token by its session cookie, and serves the form routes. `bound` also ties it to the device. */
  sessionCookie: { ...oneOf(['off', 'on', 'bound']), default: 'off' },
  /** The session cookie's name. Except on plain loopback, it gets `__Host-` before it. */
  cookieName: {
    ...text(
      'a name of letters, digits, - and _, with no prefix but __Host-',
      /^(__Host-)?(?!__)[\w.-]{1,64}$/,
    ),
    default: 'retoken_session',
  },
  /** `on` binds the session of a client that proves a key (RFC 9449), and `required` gives no pair without one. */
  dpop: { ...oneOf(['off', 'on', 'required']), default: 'off' },
  /** Further groups of routes to serve. */
  extraRoutes: someOf(['api-tokens', 'impersonation', 'reset']),
  /** `open` lets anyone register. */
  registration: { ...oneOf(['open', 'closed']), default: 'closed' },
  /** Lets a trusted back end call `/admin`. */
  serviceKey: secret('characters'),
  /** Opens only `/metrics` and `/oauth/introspect`. */
  readKey: secret('characters'),
  /** Turns on the feed, which verifiers follow. It opens nothing else. */
  verifierKey: headerSecret,
  /** Wrong passwords allowed per username and address, or `off`. */
  loginLimit: { ...loginLimit, default: '10/15m' },
  /** The number of proxies in front whose `X-Forwarded-*` headers are believed. */
  trustProxy: { ...wholeNumber(0, 100), default: '0' },
  /** Wraps `/auth` and `/admin` bodies as `{code, message, data}`. */
  envelope: { ...yesOrNo, default: 'false' },
  /** How long audit events are kept. */
  eventTtl: { ...lifetime, default: '90d' },
  /** The least level that is logged. */
  logLevel: { ...oneOf(LOG_LEVELS), default: 'info' },
} satisfies Record<string, Definition>;

export type Definition = Kind<never, unknown> & { default?: string };
export type SettingName = keyof typeof SCHEMA;
export const SETTING_NAMES = Object.keys(SCHEMA) as SettingName[];

/** Settings as people write them. Each secret may be given as the path of a file instead: `secretFile`. */
export type SettingOptions = {
  [Name in SettingName]?: Parameters<(typeof SCHEMA)[Name]['read']>[0];
} & Partial<
  Record<
    `${'databaseUrl' | 'redisUrl' | 'secret' | 'previousSecret' | `${'signing' | 'service' | 'read' | 'verifier'}Key`}File`,
    string
  >
>;

/** Settings once checked. Durations are milliseconds. `naming` is how they were given, and so how messages name them. */
export type Settings = Readonly<
  {
    [Name in SettingName]: (typeof SCHEMA)[Name] extends { default: string }
      ? NonNullable<ReturnType<(typeof SCHEMA)[Name]['read']>>
      : ReturnType<(typeof SCHEMA)[Name]['read']>;
  } & { renewWithin: number; naming: Naming }
>;

export function definitionOf(name: SettingName): Definition {
  return SCHEMA[name];
}

/** The names that `SettingOptions` allows. */
export const OPTION_NAMES = SETTING_NAMES.flatMap((name) =>
  definitionOf(name).secret ? [name, `${name}File`] : [name],
);

/** `accessTtl` becomes `RETOKEN_ACCESS_TTL`. */
export function envNameOf(option: string): string {
  return `RETOKEN_${option.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}
