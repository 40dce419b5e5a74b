import { z } from 'zod';
import { line } from '../../base/input.js';
import { MAX_TOKEN_LENGTH, RSA_SURPLUS } from '../../tokens/claims.js';

/* What a verifier and the service say to each other. docs/feed.md describes it. Times are milliseconds. */

export const FEED_PATH = '/auth/feed';
export const MAX_VERIFIERS = 1000;

const count = z.int().min(0);
const verifierId = z.string().regex(/^[\w-]{16,64}$/, 'must be 16 to 64 letters, digits, - or _');
/** Any text: what is no token gets a `refusal`, like any other bad one. */
const token = z.string();
const LAST_DATE = Date.UTC(9999, 0);

const successor = z
  .string()
  .min(1)
  .max(MAX_TOKEN_LENGTH + RSA_SURPLUS)
  .optional();

export const nameSchema = line(200);

const termsSchema = z.object({
  issuer: z.string(),
  audience: z.string(),
  signing_key_id: z.string().nullable().describe('The `kid` of the shared signing key, if there is one.'),
  token_life: z.number().positive(),
  renew_within: z.number().min(0),
  grace: z.number().min(0),
  clock_skew: z.number().min(0),
  stale_limit: z.number().min(0),
  retires: z.boolean().describe('Whether a renewed token is retired after an overlap.'),
  dpop: z.enum(['on', 'required']).optional(),
});
export type Terms = z.output<typeof termsSchema>;

/** The service's verdict on a token. It comes with 200, so that no proxy's own 401 can pass for one. */
const refusal = z
  .object({
    error: z.enum(['token_missing', 'token_malformed', 'token_invalid', 'token_expired', 'token_revoked']),
    error_description: z.string(),
    retry_after: z.number().optional().describe('The session was bound to its device only a moment ago.'),
  })
  .optional();
export const TOKEN_REFUSALS = refusal.unwrap().shape.error.options;

const isOutdated = z.boolean().optional().describe('The verifier has an `outdated` entry for this token.');

function call<Request extends z.ZodRawShape, Answer extends z.ZodRawShape>(
  path: string,
  request: Request,
  answer: Answer,
) {
  const nonce = line(64).optional().describe('The answer repeats it, which a cached one would not.');
  return {
    path: FEED_PATH + path,
    request: z.object(request).extend({ nonce }),
    answer: z.object(answer).extend({ nonce }),
  };
}

export const CALLS = {
  follow: call(
    '',
    {
      id: verifierId,
      name: nameSchema.optional(),
      started_at: count.max(LAST_DATE).optional(),
      handles: z
        .array(line(64))
        .max(64)
        .optional()
        .describe('The features that the verifier can handle, such as `RS256`.'),
      position: count,
      mark: count,
      wait: count.default(0),
    },
    {
      start_over: z.boolean(),
      head: count,
      position: count,
      mark: count,
      recorded: count.nullable(),
      forgotten: z
        .number()
        .optional()
        .describe('Entries whose `until` is no later than this may have been left out.'),
      time: z.number().optional().describe("By the service's clock."),
      entries: z.array(
        z.object({
          seq: count,
          kind: z.string(),
          target: z.string(),
          threshold: z.number(),
          until: z.number(),
        }),
      ),
      keys: z
        .array(
          z.object({
            kid: z.string(),
            public_key: z.string(),
            verifies_until: z.number().nullable(),
            revoked: z.boolean(),
          }),
        )
        .optional(),
      terms: termsSchema,
    },
  ),
  leave: call('/leave', { id: verifierId }, {}),
  terms: call('/terms', {}, { terms: termsSchema }),
  renew: call(
    '/renew',
    { token, outdated: isOutdated },
    { refusal, successor, last: z.boolean().optional() },
  ),
  retire: call('/retire', { token }, { refusal }),
  check: call(
    '/check',
    {
      token,
      audiences: z.array(z.string()).min(1).optional(),
      renew: z.boolean(),
      outdated: isOutdated,
      checks_proof: z
        .boolean()
        .optional()
        .describe('The verifier has checked the proof. Without it, a bound token is refused.'),
      checks_scope: z
        .boolean()
        .optional()
        .describe(
          'It is an API token, whose scopes and audience the verifier checks. Without it, one is refused.',
        ),
    },
    {
      refusal,
      claims: z.unknown().optional(),
      serial: count.optional(),
      successor,
      terms: termsSchema,
    },
  ),
  cookie: call(
    '/cookie',
    {
      cookie: token,
      device_cookie: token
        .optional()
        .describe('The short cookie that came beside it, unless that has expired.'),
      behind: z.boolean().optional().describe("The verifier has an entry against this cookie's last token."),
    },
    { refusal, token: successor, terms: termsSchema },
  ),
  sessions: call(
    '/sessions',
    { ids: z.array(line(255)).max(250) },
    { sessions: z.array(z.object({ id: z.string(), ends_at: z.number(), outdated_serial: count })) },
  ),
};

export type CallName = keyof typeof CALLS;
export type RequestOf<Name extends CallName> = z.output<(typeof CALLS)[Name]['request']>;
export type AnswerOf<Name extends CallName> = z.output<(typeof CALLS)[Name]['answer']>;
