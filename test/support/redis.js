import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { createServer as createTlsServer } from 'node:tls';
import { Redis } from 'ioredis';
import { freePort } from './http.js';
import { findProgram, launch } from './programs.js';
import { eventually } from './waiting.js';

/** The server program, if this machine has one. */
export const REDIS = findProgram('redis-server');
export const VALKEY = findProgram('valkey-server');

/**
 * Starts a server of the test's own, on a free loopback port, that keeps nothing. `flags` are added to its command
 * line. The caller must `kill` it.
 */
export async function startRedis(flags = [], program = REDIS) {
  const port = await freePort();
  const url = `redis://127.0.0.1:${port}`;
  let server;

  async function start() {
    const usual = ['--port', port, '--bind', '127.0.0.1', '--save', '', '--appendonly', 'no'];
    server = launch(program, [...usual, ...flags], { cwd: tmpdir() });
    await eventually('Redis is up', () => server.output.stdout.includes('Ready to accept connections'));
  }

  async function ask(...command) {
    const client = new Redis(url);
    return client.call(...command).finally(() => client.disconnect());
  }

  await start();
  return {
    url,
    port,
    pid: () => server.child.pid,
    start,
    ask,
    /** How many connections listen to the channel of the one deployment that uses this server. */
    async listeners() {
      const [channel] = await ask('pubsub', 'channels');
      return channel ? (await ask('pubsub', 'numsub', channel))[1] : 0;
    },
    kill: () => server.kill(),
    freeze: () => server.child.kill('SIGSTOP'),
    thaw: () => server.child.kill('SIGCONT'),
  };
}

/** The same, until the test ends. */
export async function redisFor(t, flags, program) {
  const redis = await startRedis(flags, program);
  t.teardown(() => redis.kill());
  return redis;
}

/**
 * A loopback port that passes each new connection on to `front.target`, as a name does that can be moved. It speaks TLS
 * if given `{cert, key}`. `front.callers` has the socket of each connection so far.
 */
export async function frontOf(t, target, { host = '127.0.0.1', tls } = {}) {
  const front = { target, callers: [] };
  function pass(caller) {
    front.callers.push(caller);
    const onward = connect(front.target.port, '127.0.0.1');
    for (const [from, to] of [
      [caller, onward],
      [onward, caller],
    ])
      from.on('error', () => to.destroy()).pipe(to);
  }
  const server = tls ? createTlsServer(tls, pass) : createServer(pass);
  await once(server.listen(0, host), 'listening');
  t.teardown(() => {
    server.close();
    for (const caller of front.callers) caller.destroy();
  });
  return Object.assign(front, { port: server.address().port });
}
