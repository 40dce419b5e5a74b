/** The stable name of a failure. A service that cannot be reached is `unavailable`. */
export type ErrorCode =
  | `token_${'missing' | 'malformed' | 'invalid' | 'expired' | 'revoked'}`
  | `invalid_${'request' | 'credentials' | 'grant' | 'setting' | 'dpop_proof'}`
  | 'use_dpop_nonce'
  | 'insufficient_user_authentication'
  | 'forbidden'
  | 'account_locked'
  | 'not_found'
  | 'method_not_allowed'
  | 'username_taken'
  | 'id_taken'
  | 'payload_too_large'
  | 'unsupported_media_type'
  | 'rate_limited'
  | 'internal_error'
  | 'unavailable';

/** Every failure that the client reports. Branch on `code`; the message is for people. */
export class RetokenError extends Error {
  override readonly name = 'RetokenError';
  declare readonly code: ErrorCode;
  /** The HTTP status, or 0 if there was no answer. */
  declare readonly status: number;
  /** Seconds after which a new attempt may succeed. */
  declare readonly retryAfter: number | undefined;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown; response?: Response }) {
    super(message, options);
    this.code = code;
    this.status = options?.response?.status ?? 0;
    this.retryAfter = Number(options?.response?.headers.get('Retry-After')) || undefined;
  }
}
