import type { Context } from 'koa';
import { RetokenError } from '../base/errors.js';
import type { ErrorBody } from '../guard/headers.js';

/** A refusal for which RFC 6749 has a code of its own. It arises only under `/oauth`. */
export class OAuthError extends RetokenError {
  readonly oauthCode: 'invalid_client' | 'unsupported_grant_type';

  constructor(oauthCode: OAuthError['oauthCode'], { code, message }: RetokenError) {
    super(code, message);
    this.oauthCode = oauthCode;
  }
}

/** Makes a prepared error into the one that RFC 6749, section 5.2, asks for. */
export function asOAuthError(ctx: Context, error: RetokenError): ErrorBody {
  if (error.code === 'invalid_grant') {
    ctx.status = 400;
    ctx.remove('WWW-Authenticate');
  } else if (error.status === 401 && /^Basic /i.test(ctx.get('Authorization'))) {
    ctx.set('WWW-Authenticate', 'Basic realm="retoken"');
  }
  return {
    error: error instanceof OAuthError ? error.oauthCode : error.code,
    error_description: error.message.replace(/[^ -~]|["\\]/g, ''),
    ...(error.superseded && { superseded: error.superseded }),
  };
}
