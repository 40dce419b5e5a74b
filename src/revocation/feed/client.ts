import { randomUUID } from 'node:crypto';
import { Outage, systemCodeOf } from '../../base/errors.js';
import { type Milliseconds, SECOND, TIME_LIMITS } from '../../base/time.js';
import { PATIENT_CONNECTION, REAL_TIMING, setPatientTimer } from '../../base/timing.js';
import { proxyFor, USER_AGENT } from '../../trust/proxy.js';
import { TunnelAgent } from '../../trust/tunnel.js';
import { Rebuff } from '../follow/source.js';
import { type AnswerOf, type CallName, CALLS, MAX_VERIFIERS, type RequestOf } from './protocol.js';

import * as http from 'node:http';
import * as https from 'node:https';

/** A verifier's calls to the service. Whatever goes wrong comes out as an `Outage`. */
export interface FeedClient {
  /** `anew` opens a connection for this call alone. */
  call: <Name extends CallName>(
    name: Name,
    request: RequestOf<Name>,
    anew?: boolean,
  ) => Promise<AnswerOf<Name>>;
  close(): void;
}

/** A rebuff that an option of the verifier is to blame for. */
export class WrongOption extends Rebuff {}

/** A full page of the longest entries fits. */
const MAX_ANSWER = 16 * 1024 * 1024;

interface Sending {
  path: string;
  body: string;
  limit: Milliseconds;
  /** It only waits for news, so it does not keep the process alive. */
  isHeld: boolean;
}

interface Reply {
  status: number;
  /** `undefined` if it was cut off, too large, or no JSON. */
  json: unknown;
}

/** `service` is the URL under which the routes stand. */
export function createFeedClient(service: string, key: string, proxy?: string): FeedClient {
  const transport = service.startsWith('https:') ? https : http;
  const via = proxyFor(service, proxy);
  const newAgent = (options?: http.AgentOptions): http.Agent =>
    via ? new TunnelAgent(via, options) : new transport.Agent(options);
  const pool = (maxSockets: number) => newAgent({ keepAlive: true, timeout: 5 * SECOND, maxSockets });
  // Reads of the log have their own connections. Queued behind many renewals, they would time out as in an outage.
  const agents = { log: pool(Infinity), request: pool(64) };
  const underWay = new Set<http.ClientRequest>();
  let isClosed = false;

  function post(sending: Sending, agent: http.Agent): Promise<Reply> {
    const { path, body, limit, isHeld } = sending;
    return new Promise((resolve, reject) => {
      const headers = { Authorization: `Bearer ${key}`, 'Content-Type': 'application/json', ...USER_AGENT };
      const request = transport.request(service + path, {
        method: 'POST',
        agent,
        headers,
        ...PATIENT_CONNECTION,
      });
      let [hasReply, hasTimedOut] = [false, false];
      const cancel = setPatientTimer(REAL_TIMING, limit, !isHeld, () => {
        hasTimedOut = true;
        reject(new Error(`No answer came within ${String(limit)} ms.`));
        request.destroy();
        // The idle connections may be as dead as this one.
        for (const socket of Object.values(agent.freeSockets).flat()) socket?.destroy();
      });
      underWay.add(request);
      request
        .on('socket', (socket) => void (isHeld && socket.unref()))
        .on('close', () => void (underWay.delete(request), cancel()))
        .on('response', (response) => void ((hasReply = true), resolve(replyIn(response))))
        .on('error', (error) => {
          // The other side may close an idle connection just as it is used again. Each call is safe to repeat.
          const isStale = request.reusedSocket && systemCodeOf(error) === 'ECONNRESET';
          if (hasReply) return;
          if (isStale && !isClosed && !hasTimedOut) resolve(post(sending, newAgent()));
          else reject(error);
        })
        .end(body);
    });
  }

  return {
    async call(name, request, anew) {
      if (isClosed) throw new Outage('This verifier has been closed.');
      const { path, answer } = CALLS[name];
      const lane = name === 'follow' || name === 'leave' ? 'log' : 'request';
      const nonce = randomUUID();
      const body = JSON.stringify({ ...request, nonce });
      const sending = { path, body, limit: TIME_LIMITS[lane], isHeld: 'wait' in request && request.wait > 0 };
      const reply = await post(sending, anew ? newAgent() : agents[lane]).catch(unreachable);
      if (reply.status !== 200) throw failureIn(reply, name);
      const { data } = answer.safeParse(reply.json);
      if (data?.nonce !== nonce) throw garbled();
      return data as AnswerOf<typeof name>;
    },
    close() {
      isClosed = true;
      for (const request of underWay) request.destroy();
      for (const agent of Object.values(agents)) agent.destroy();
    },
  };
}

async function replyIn(response: http.IncomingMessage): Promise<Reply> {
  const status = response.statusCode ?? 0;
  try {
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if ((size += chunk.length) > MAX_ANSWER) return { status, json: undefined };
      chunks.push(chunk);
    }
    return { status, json: JSON.parse(Buffer.concat(chunks).toString()) };
  } catch {
    return { status, json: undefined };
  }
}

function unreachable(cause: unknown): never {
  throw new Outage('The service did not answer. The token may be good: try again.', { cause });
}

export function garbled(): Rebuff {
  return new Rebuff(
    "The service's answer was cut off, too large, cached, or not the feed's. Check the option service, and any proxy.",
  );
}

function failureIn({ status, json }: Reply, name: CallName): Error {
  const { error, error_description: said } = Object(json) as Record<string, unknown>;
  const cause = new Error(
    `It answered ${String(status)}. ${typeof said === 'string' ? said.slice(0, 300) : ''}`.trim(),
  );
  if (status >= 500)
    return new Outage('The service is unavailable. The token may be good: try again.', { cause });
  // The feed's own refusal names the key: as a variable from the command, and as an option from an app.
  if (status === 401 && typeof said === 'string' && /VERIFIER_KEY|verifierKey/.test(said))
    return new WrongOption(
      'The service refuses the verifierKey. It must be the same key as the service has.',
    );
  if (status === 429 && error === 'rate_limited')
    return new Rebuff(`The service already has ${String(MAX_VERIFIERS)} verifiers, which is its limit.`);
  if (name === 'cookie' && (status === 404 || error === 'token_missing' || error === 'token_malformed'))
    return new Rebuff(
      'The service takes no session cookie. Set sessionCookie there (RETOKEN_SESSION_COOKIE for "retoken serve").',
      { cause },
    );
  const advice =
    status === 401
      ? 'mount auth.routes() before protect() there, and let any proxy pass the Authorization header on'
      : 'check that the option service is its final URL, with any prefix';
  return new Rebuff(
    `The feed's address answered ${String(status)}. Set verifierKey at the service (RETOKEN_VERIFIER_KEY for "retoken serve"), and ${advice}.`,
    { cause },
  );
}
