import { EventEmitter, once } from 'node:events';
import type { ClientRequest, IncomingMessage } from 'node:http';
import { Agent, type AgentOptions, get, type RequestOptions } from 'node:https';
import type { Duplex } from 'node:stream';
import { checkServerIdentity, type ConnectionOptions, type PeerCertificate } from 'node:tls';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { SECOND } from '../base/time.js';
import { PATIENT_CONNECTION, REAL_TIMING, setPatientTimer } from '../base/timing.js';
import { USER_AGENT } from './proxy.js';

const TIME_LIMIT = 5 * SECOND;

/** Reaches https servers through a proxy, which sees only their names. The pool is Node's: the library only opens each tunnel. */
export class TunnelAgent extends Agent {
  constructor(
    private readonly proxy: string,
    options?: AgentOptions,
  ) {
    super(options);
  }

  override createConnection(
    target: RequestOptions,
    done?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    openTunnel(new URL(this.proxy), target).then(
      (socket) => done?.(null, socket),
      (error: Error) => done?.(error, undefined as never),
    );
  }
}

/** By itself the library would wait for ever, and give the request the proxy's refusal as if the server had sent it. */
async function openTunnel(proxy: URL, target: RequestOptions): Promise<Duplex> {
  const givingUp = new AbortController();
  const cancel = setPatientTimer(REAL_TIMING, TIME_LIMIT, false, () => givingUp.abort());
  const opener = new HttpsProxyAgent(proxy, {
    signal: givingUp.signal,
    headers: USER_AGENT,
    ...PATIENT_CONNECTION,
  });
  let status = 0;
  const listener = new EventEmitter().on('proxyConnect', (answer: { statusCode: number }) => {
    status = answer.statusCode;
  });
  // It leaves an IP address out of the TLS options, so the certificate would be checked against another name.
  const options = {
    ...(target as ConnectionOptions),
    port: Number(target.port),
    secureEndpoint: true as const,
    checkServerIdentity: (_name: string, certificate: PeerCertificate) =>
      checkServerIdentity(target.host ?? '', certificate),
  };
  const socket = await opener.connect(listener as ClientRequest, options).finally(cancel);
  if (status !== 200) throw new Error(`The proxy ${proxy.host} answered ${String(status)}.`);
  return socket;
}

export async function getThrough(
  proxy: string,
  address: string,
  options: { headers: Record<string, string>; signal: AbortSignal },
): Promise<IncomingMessage> {
  const request = get(address, { ...options, agent: new TunnelAgent(proxy) });
  // An error that comes later also fails the reading of the body.
  request.on('error', () => undefined);
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  return response;
}
