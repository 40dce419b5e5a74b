import { tmpdir } from 'node:os';
import { freePort } from './http.js';
import { findProgram, launch } from './programs.js';
import { eventually } from './waiting.js';

/** The server program, if this machine has one. */
export const REDIS = findProgram('redis-server');

/** Starts a server of the test's own, on a free loopback port, that keeps nothing. The caller must `kill` it. */
export async function startRedis() {
  const port = await freePort();
  let server;

  async function start() {
    server = launch(REDIS, ['--port', port, '--bind', '127.0.0.1', '--save', '', '--appendonly', 'no'], {
      cwd: tmpdir(),
    });
    await eventually('Redis is up', () => server.output.stdout.includes('Ready to accept connections'));
  }

  await start();
  return {
    url: `redis://127.0.0.1:${port}`,
    pid: () => server.child.pid,
    start,
    kill: () => server.kill(),
    freeze: () => server.child.kill('SIGSTOP'),
    thaw: () => server.child.kill('SIGCONT'),
  };
}
