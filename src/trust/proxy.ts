import { z } from 'zod';

/** Some firewalls refuse a request that has none. */
export const USER_AGENT = { 'User-Agent': 'retoken' };

/** The option `proxy`. As in `HTTPS_PROXY`, it may be blank, or lack `http://`. */
export const proxySchema = z
  .preprocess((url) => (url instanceof URL ? url.href : url), z.string().trim())
  .transform((url) => (url === '' || url.includes('://') ? url : `http://${url}`))
  .refine(
    (url) => url === '' || /^https?:$/.test(URL.parse(url)?.protocol ?? ''),
    'must be a URL such as http://proxy.example.com:3128',
  )
  .refine((url) => !/%(?![\da-f]{2})/i.test(url), 'has a % that encodes nothing. Write it as %25')
  .optional();

/** The proxy for one address. Plain http goes direct, since a proxy could change what it brings. */
export function proxyFor(address: string, proxy: string | undefined): string | undefined {
  return proxy && new URL(address).protocol === 'https:' ? proxy : undefined;
}
