import type { FastifyInstance, FastifyRequest } from 'fastify';
import { overlooks } from '../guard/host.js';

type RouterOptions = Pick<
  FastifyInstance['initialConfig'],
  'caseSensitive' | 'ignoreTrailingSlash' | 'ignoreDuplicateSlashes' | 'useSemicolonDelimiter'
>;

/** An option may be given at the top, or among `routerOptions`. */
function isSet(
  { server: { initialConfig } }: FastifyRequest,
  name: keyof RouterOptions,
  value: boolean,
): boolean {
  const places = [initialConfig, initialConfig.routerOptions ?? {}] as RouterOptions[];
  return places.some((options) => options[name] === value);
}

/** What find-my-way does to a path before it looks for a route. */
export function pathOf(request: FastifyRequest): string | undefined {
  // Before Fastify 4.26 there is no such option, and a semicolon always ends the path.
  const endsAtSemicolon =
    isSet(request, 'useSemicolonDelimiter', true) || !isSet(request, 'useSemicolonDelimiter', false);
  const [raw = ''] = request.url.split(endsAtSemicolon ? /[?#;]/ : /[?#]/, 1);
  try {
    return decodeURI(isSet(request, 'ignoreDuplicateSlashes', true) ? raw.replace(/\/+/g, '/') : raw);
  } catch {
    return undefined;
  }
}

export function routesAlike(request: FastifyRequest, path: string, plain: string): boolean {
  const isCaseSensitive = !isSet(request, 'caseSensitive', false);
  // A router that ignores letter case still keeps it in the parameters.
  const parameters = Object.values(request.params ?? {}).map(String);
  return (
    overlooks({ isCaseSensitive, isStrict: !isSet(request, 'ignoreTrailingSlash', true) }, path, plain) &&
    (path.startsWith(plain) || parameters.every((value) => plain.includes(value)))
  );
}
