import type { Context } from 'koa';
import { type Log, warningOnce } from '../base/log.js';
import type { Origin } from '../changes/commit.js';
import type { Settings } from '../config/schema.js';
import { plainAddress, plainUserAgent } from '../sessions/issue/device.js';

/** Returns the function that tells where a request came from, given the number of proxies in front. */
export function clientReader(
  { trustProxy: proxies, naming }: Settings,
  log: Log,
): (ctx: Context) => Omit<Origin, 'actor'> {
  const warn = warningOnce(log);

  function ipOf(ctx: Context): string | undefined {
    const forwarded = ctx.get('X-Forwarded-For');
    if (forwarded !== '' && proxies > 0) {
      // Each proxy appends what it saw. Whatever stands further left was written by the client.
      const hop = forwarded.split(',').slice(-proxies)[0]?.trim() ?? '';
      const address = plainAddress(hop);
      if (address) return address;
    } else if (forwarded !== '') {
      warn(
        {},
        `X-Forwarded-For is ignored. Behind a proxy, set ${naming.nameOf('trustProxy')}, or all clients share one login limit.`,
      );
    }
    return plainAddress(ctx.socket.remoteAddress ?? '');
  }

  return (ctx) => ({ ip: ipOf(ctx), userAgent: plainUserAgent(ctx.get('User-Agent')) });
}
