import { createHash, timingSafeEqual } from 'node:crypto';
import { unescape } from 'node:querystring';
import type { Context } from 'koa';
import { RetokenError } from '../base/errors.js';
import type { Settings } from '../config/schema.js';
import { headerReader } from '../guard/token-source.js';
import { isObject } from '../tokens/claims.js';
import { OAuthError } from './answer.js';
import { readBody } from './body/read.js';

/* The service key, the read key and the verifier key, as requests carry them. */

/** Keys always come as `Authorization: Bearer`, wherever access tokens do. */
export const KEY_PLACE = { header: 'Authorization', scheme: 'Bearer' };
export const bearerOf = headerReader(KEY_PLACE);
const basicOf = headerReader({ ...KEY_PLACE, scheme: 'Basic' });

export function isKey(given: string | undefined, key: string | undefined): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return given !== undefined && key !== undefined && timingSafeEqual(digest(given), digest(key.trim()));
}

export function admitReader(settings: Settings, ctx: Context): void {
  const refusal = refusalOf(settings, [bearerOf(ctx.req) ?? []].flat());
  if (refusal) throw refusal;
}

export function admitVerifier({ verifierKey, naming }: Settings, ctx: Context): string {
  const given = bearerOf(ctx.req);
  if (isKey(given, verifierKey)) return 'verifier';
  throw given === undefined
    ? new RetokenError(
        'token_missing',
        'Send the key of the feed in the header "Authorization: Bearer <key>".',
      )
    : new RetokenError('token_invalid', `Only ${naming.nameOf('verifierKey')} opens this route.`);
}

/** As `admitReader`, for an OAuth client, which may send the key as its secret (RFC 6749, section 2.3.1). */
export async function admitClient(settings: Settings, ctx: Context): Promise<void> {
  const refusal = refusalOf(settings, await secretsOf(ctx));
  if (refusal) throw new OAuthError('invalid_client', refusal);
}

async function secretsOf(ctx: Context): Promise<string[]> {
  const bearer = bearerOf(ctx.req);
  if (bearer !== undefined) return [bearer];

  const basic = basicOf(ctx.req);
  if (basic !== undefined) {
    const credentials = Buffer.from(basic, 'base64').toString();
    const secret = credentials.slice(credentials.indexOf(':') + 1);
    // The RFC has it form-encoded, but curl and many clients send it as it is, and a key in base64 may hold a +.
    return [secret, unescape(secret.replaceAll('+', ' '))];
  }
  const body = await readBody(ctx);
  return isObject(body) && typeof body.client_secret === 'string' ? [body.client_secret] : [];
}

function refusalOf({ readKey, serviceKey, naming }: Settings, given: string[]): RetokenError | undefined {
  if (given.some((key) => isKey(key, readKey) || isKey(key, serviceKey))) return undefined;
  const keys = `the read key (${naming.nameOf('readKey')}) or the service key`;
  return given.length === 0
    ? new RetokenError('token_missing', `Send ${keys} in the header "Authorization: Bearer <key>".`)
    : new RetokenError('token_invalid', `Only ${keys} opens this route.`);
}
