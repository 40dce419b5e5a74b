import { isIP } from 'node:net';
import type { Context } from 'koa';
import { unmapped } from '../accounts/address.js';
import { type Log, warningOnce } from '../base/log.js';
import { printable } from '../base/text.js';
import type { Origin } from '../changes/commit.js';

const MAX_USER_AGENT = 300;

/** Returns the function that tells where a request came from, given the number of proxies in front. */
export function clientReader(proxies: number, log: Log): (ctx: Context) => Omit<Origin, 'actor'> {
  const warn = warningOnce(log);

  function ipOf(ctx: Context): string | undefined {
    const forwarded = ctx.get('X-Forwarded-For');
    if (forwarded !== '' && proxies > 0) {
      // Each proxy appends what it saw. Whatever stands further left was written by the client.
      const hop = forwarded.split(',').slice(-proxies)[0]?.trim() ?? '';
      const address = /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(hop)?.slice(1).join('') ?? hop;
      if (address.length <= 64 && isIP(address)) return address;
    } else if (forwarded !== '') {
      warn(
        {},
        'X-Forwarded-For is ignored. Behind a proxy, set RETOKEN_TRUST_PROXY, or all clients share one login limit.',
      );
    }
    return ctx.socket.remoteAddress;
  }

  return (ctx) => {
    const ip = ipOf(ctx);
    return {
      ip: ip && unmapped(ip),
      userAgent: printable(ctx.get('User-Agent').slice(0, MAX_USER_AGENT)) || undefined,
    };
  };
}
