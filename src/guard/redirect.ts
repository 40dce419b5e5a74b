import { z } from 'zod';
import { RetokenError } from '../base/errors.js';
import { hasImpersonationEnded } from './acting.js';
import { type Host, urlAsItCame } from './host.js';
import { type AnyRequest, headerOf } from './request.js';
import { type Stop, stopFor } from './step.js';

/* Sending a browser to a page, and back again. */

const NOWHERE = 'http://nowhere.invalid';
/** With more in a Location, a proxy may refuse the response. */
const LONGEST_PATH = 2000;

/** The path, query and fragment of a target that is relative, or of one of `origins`. */
export function localPath(
  target: unknown,
  origins: readonly (string | undefined)[] = [],
): string | undefined {
  const url = typeof target === 'string' && target !== '' ? URL.parse(target, NOWHERE) : null;
  if (!url?.protocol.startsWith('http') || ![NOWHERE, ...origins].includes(url.origin)) return undefined;
  const path = url.pathname + url.search + url.hash;
  // `/.//other.test` has this origin, but its path alone would lead to another.
  return path.startsWith('//') || path.length > LONGEST_PATH ? undefined : path;
}

/** `url` is a path or a whole URL, and stays so. */
export function withQuery(url: string, fields: Record<string, string>): string {
  const changed = new URL(url, NOWHERE);
  for (const [name, value] of Object.entries(fields)) changed.searchParams.set(name, value);
  return changed.origin === NOWHERE ? changed.href.slice(NOWHERE.length) : changed.href;
}

export const pageSchema = z
  .string()
  .refine(
    (url) => (url.startsWith('/') ? localPath(url) : /^https?:\/\//.test(url) && URL.canParse(url)),
    'must be a path, such as /login, or a whole URL',
  );

export const wantsPage = (request: AnyRequest): boolean =>
  /\btext\/html\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i.test(headerOf(request, 'accept') ?? '');

export const leadsBack = (page: string, next: string): boolean =>
  page.startsWith('/') && new URL(page, NOWHERE).pathname === new URL(next, NOWHERE).pathname;

/** Stops a request. A browser that wants a page is sent to `page`, with the way back as `next`. */
export function stopAndSend<C extends object>(
  host: Host<C>,
  context: C,
  error: RetokenError,
  page: string | undefined,
): Stop {
  const stop = stopFor(host, context, error);
  const request = host.requestOf(context);
  if (page === undefined || !wantsPage(request)) return stop;

  const asked = urlAsItCame(host, context) ?? '';
  const next = localPath(asked.replace(/^https?:\/\/[^/?#\\]*/, '')) ?? '/';
  // The actor is still signed in. If this was a logout behind the guard, the login page must not pass for its success.
  const fields = { ...(hasImpersonationEnded(error) && { error: error.code }), next };
  if (!leadsBack(page, next)) return { ...stop, location: withQuery(page, fields) };
  return {
    ...stop,
    error: new RetokenError(
      error.code,
      `${page} is where this guard sends visitors, so it must not stand behind it. Name it in except, or mount it before the guard.`,
    ),
  };
}
