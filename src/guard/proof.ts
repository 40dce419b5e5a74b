import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { line } from '../base/input.js';
import type { Proof } from '../tokens/presented.js';
import { httpUrlOf } from '../tokens/proofs/read.js';
import { forHooks, type Host, urlAsItCame } from './host.js';
import { type AnyRequest, headerOf, isAhead } from './request.js';
import { forwarded, ownOrigins, type SiteSettings } from './site.js';

/** A request's `DPoP` header, with the method and the URL that the client must have used. */
export function proofIn<C extends object>(
  settings: SiteSettings,
  host: Host<C>,
  context: C,
  request: AnyRequest = host.requestOf(context),
): Proof {
  const ahead = isAhead(request);
  const url = request === host.requestOf(context) ? urlAsItCame(host, context) : request.url;
  const path = url?.replace(/^https?:\/\/[^/?#\\]*|[?#].*/gs, '');
  // What a proxy has taken off the path. One that asks about a request names it whole.
  const prefix = ahead ? undefined : forwarded(request, 'x-forwarded-prefix', settings.trustProxy);
  // Left by method-override, and by the requests of Koa and Fastify.
  const { originalMethod, req, raw } = request as { originalMethod?: string; req?: object; raw?: object };
  return {
    text: headerOf(request, 'dpop'),
    method: originalMethod ?? request.method,
    origins: ownOrigins(request, settings),
    path: path === undefined ? path : (prefix?.replace(/\/$/, '') ?? '') + (path || '/'),
    naming: settings.naming,
    sameRequest: [req ?? raw ?? request, forHooks(host, context)],
    isAhead: ahead,
  };
}

/** A proof that the app has taken out of a message or a request itself. */
export interface ProofOptions {
  /** For a bound token. */
  proof?: string | null;
  /** `GET` for `verify` and `POST` for `refresh`, unless given. */
  method?: string;
  /** The whole URL, as the client knows it. Never take it from the client. */
  url?: string | URL;
}

export const proofShape = {
  // The client has written it, so anything else is a bad proof, and no mistake of the app's.
  proof: z.unknown().optional(),
  method: line(32).optional(),
  url: z
    .preprocess(
      (url) => (url instanceof URL || typeof url === 'string' ? httpUrlOf(String(url)) : url),
      z.instanceof(URL, { error: 'must be a whole URL, such as wss://example.com/events' }),
    )
    .optional(),
};

export function givenProof(
  { proof, method, url }: z.output<z.ZodObject<typeof proofShape>>,
  usualMethod: string,
): Proof | undefined {
  if (proof === undefined || proof === null || proof === '') return undefined;
  if (!url) throw new RetokenError('invalid_request', 'proof needs url, the address that it must be for.');
  return {
    text: typeof proof === 'string' ? proof : 'no JWT',
    method: method?.toUpperCase() ?? usualMethod,
    origins: [url.origin],
    path: url.pathname,
  };
}
