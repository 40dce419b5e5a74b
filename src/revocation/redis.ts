import { once } from 'node:events';
import type { Redis } from 'ioredis';
import type { Log } from '../base/log.js';

/** Hurries the followers. It carries no revocation itself, so a lost message costs only time. */
export interface Channel {
  /** Asks every follower to read the log now. */
  announce(): void;
  onAnnounced(listener: () => void): void;
  confirm(follower: string, position: number): void;
  /** Returns the function that removes the listener. */
  onConfirmed(listener: (follower: string, position: number) => void): () => void;
}

export interface RedisLink {
  channel: Channel;
  commands: Redis;
  /** Starts every key of this deployment. */
  prefix: string;
  close(): void;
}

const ANNOUNCEMENT = 'read';
const FIRST_CONNECTION_LIMIT = 500;

/** Never fails: the service starts without Redis, and connects when it can. */
export async function connectRedis(url: string, deployment: string, log: Log): Promise<RedisLink> {
  const { Redis } = await import('ioredis');
  const commands = new Redis(url, {
    // By default a command would wait, and its request with it, until Redis is back.
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    autoResubscribe: false,
    commandTimeout: 250,
    socketTimeout: 1000,
    connectTimeout: 1000,
    disconnectTimeout: 100,
    keepAlive: 5000,
    retryStrategy: (attempt) => Math.min(attempt * 100, 1000),
  });
  const subscriber = commands.duplicate();
  const prefix = `retoken:${deployment}`;
  const ignore = (): void => undefined;

  reportChanges(commands, log);
  subscriber.on('error', ignore).on('ready', () => {
    subscriber.subscribe(prefix).catch(() => subscriber.disconnect(true));
  });
  const signal = AbortSignal.timeout(FIRST_CONNECTION_LIMIT);
  await Promise.allSettled([commands, subscriber].map((connection) => once(connection, 'ready', { signal })));

  return {
    channel: channelOn(subscriber, (message) => void commands.publish(prefix, message).catch(ignore)),
    commands,
    prefix,
    close() {
      commands.disconnect();
      subscriber.disconnect();
    },
  };
}

function channelOn(subscriber: Redis, publish: (message: string) => void): Channel {
  let announced: (() => void) | undefined;
  const waiting = new Set<(follower: string, position: number) => void>();

  subscriber.on('message', (_channel, message) => {
    if (message === ANNOUNCEMENT) return announced?.();
    const [follower = '', position] = message.split(' ');
    for (const listener of waiting) listener(follower, Number(position));
  });

  return {
    announce: () => publish(ANNOUNCEMENT),
    onAnnounced: (listener) => void (announced = listener),
    confirm: (follower, position) => publish(`${follower} ${String(position)}`),
    onConfirmed(listener) {
      waiting.add(listener);
      return () => waiting.delete(listener);
    },
  };
}

function reportChanges(connection: Redis, log: Log): void {
  let away = false;
  connection.on('error', (error) => {
    if (!away)
      log.warn({ error }, 'Redis is away. Revocations take longer, and each process counts logins alone.');
    away = true;
  });
  connection.on('ready', () => {
    if (away) log.info({}, 'Redis is back.');
    away = false;
  });
}
