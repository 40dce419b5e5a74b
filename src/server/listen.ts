import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { messageOf, RetokenError, systemCodeOf } from '../base/errors.js';
import { SECOND } from '../base/time.js';
import type { Settings } from '../config/schema.js';

const NOT_HERE = 'this machine has no such address. Check RETOKEN_HOST';
const FAULTS: Record<string, string> = {
  EADDRINUSE: 'the port is already in use. Stop the program that has it, or set RETOKEN_PORT',
  EACCES: 'permission is denied. Set RETOKEN_PORT to 1024 or above',
  EADDRNOTAVAIL: NOT_HERE,
  ENOTFOUND: NOT_HERE,
};

interface Reservation {
  url: string;
  open(): Promise<Server>;
  release(): void;
}

/** Opens the port, and gives the server with the URL under which this machine reaches it. */
async function listen({ host, port, keepAlive }: Settings): Promise<{ server: Server; url: string }> {
  const server = createServer({
    // A sender that trickles its request gets 408.
    headersTimeout: 10 * SECOND,
    requestTimeout: 10 * SECOND,
    connectionsCheckingInterval: SECOND,
    keepAliveTimeout: keepAlive,
  });
  try {
    await once(server.listen({ host, port }), 'listening');
  } catch (error) {
    const fault = FAULTS[systemCodeOf(error)] ?? messageOf(error);
    throw new RetokenError('unavailable', `Cannot listen on ${host}:${String(port)}: ${fault}.`);
  }
  const name = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host.includes(':') ? `[${host}]` : host;
  return { server, url: `http://${name}:${String((server.address() as AddressInfo).port)}` };
}

/**
 * Proves that the port can be had, and gives its URL. Until `open` is called it refuses connections, which tells a proxy that it
 * may send even a write to another process.
 */
export async function reservePort(settings: Settings): Promise<Reservation> {
  const { server, url } = await listen(settings);
  const release = (): void => server.close().closeAllConnections();
  // No proxy knows of a port that the system has chosen, and another program might be given it meanwhile.
  if (settings.port === 0) return { url, open: () => Promise.resolve(server), release };
  release();
  return { url, open: async () => (await listen(settings)).server, release };
}

/** Stops accepting, lets the requests under way finish, and cuts off what is left after ten seconds. */
export async function drain(server: Server): Promise<void> {
  const closed = new Promise((resolve) => server.close(resolve));
  server.prependListener('request', (_request, response) => response.setHeader('Connection', 'close'));
  const closingIdle = setInterval(() => server.closeIdleConnections(), 50);
  const cuttingOff = setTimeout(() => server.closeAllConnections(), 10 * SECOND);
  await closed;
  clearInterval(closingIdle);
  clearTimeout(cuttingOff);
}
