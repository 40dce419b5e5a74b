import { isIPv6 } from 'node:net';

/** What the throttle counts by: an IPv4 address, or an IPv6 /64, all of which usually belongs to one subscriber. */
export function networkOf(ip: string): string {
  if (!isIPv6(ip)) return ip;
  // The URL parser gives the canonical form: lower case, no leading zeros, no dotted part.
  const [head, tail] = new URL(`http://[${ip.replace(/%.*/, '')}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((side) => side.split(':').filter(Boolean));
  const zeros = Array<string>(8 - (head?.length ?? 0) - (tail?.length ?? 0)).fill('0');
  return `${[...(head ?? []), ...zeros, ...(tail ?? [])].slice(0, 4).join(':')}::/64`;
}
