import type { Socket } from 'node:net';
import { type Log, warningOnce } from '../base/log.js';
import type { Origin } from '../changes/commit.js';
import type { Settings } from '../config/schema.js';
import { plainAddress, plainUserAgent } from '../sessions/issue/device.js';
import { type AnyRequest, headerOf } from '../guard/request.js';
import { forwarded } from '../guard/site.js';

export type ClientReader = (request: AnyRequest) => Omit<Origin, 'actor'>;

/** Returns the function that tells where a request came from, given the number of proxies in front. */
export function clientReader({ trustProxy: proxies, naming }: Settings, log: Log): ClientReader {
  const warn = warningOnce(log);

  function ipOf(request: AnyRequest, socket: Socket | undefined): string | undefined {
    const direct = plainAddress(socket?.remoteAddress ?? '');
    if (direct && proxies === 0 && headerOf(request, 'x-forwarded-for')) {
      warn(
        {},
        `X-Forwarded-For is ignored. Behind a proxy, set ${naming.nameOf('trustProxy')}, or all clients share one login limit.`,
      );
    }
    return plainAddress(forwarded(request, 'x-forwarded-for', proxies) ?? '') ?? direct;
  }

  return (request) => {
    const { socket } = request as { socket?: Socket };
    return {
      ip: ipOf(request, socket),
      userAgent: plainUserAgent(headerOf(request, 'user-agent') ?? ''),
      isGone: socket && hangUpOf(socket),
    };
  };
}

/** The stand-in socket of a test tool or a serverless host has read nothing, and may be destroyed once the body is read. */
function hangUpOf(socket: Socket): (() => boolean) | undefined {
  return socket.bytesRead > 0 ? () => socket.destroyed : undefined;
}
