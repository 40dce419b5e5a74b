// Real proxies on a free loopback port. `start(t, configFor)` gives `configFor` the address, and resolves to a client.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './folders.js';
import { clientFor, freePort } from './http.js';
import { findProgram, launch } from './programs.js';
import { testWith } from './skipping.js';
import { eventually } from './waiting.js';

function proxy(program, wrap, argumentsFor, file = 'config') {
  const path = findProgram(program, ['/usr/sbin']);
  async function start(t, configFor) {
    const cwd = tempFolder(t);
    const address = `127.0.0.1:${await freePort()}`;
    writeFileSync(join(cwd, file), wrap(configFor(address)));
    const running = launch(path, argumentsFor(cwd, address), { cwd, env: { HOME: cwd } });
    t.teardown(() => running.kill());
    const front = clientFor(`http://${address}`);
    await eventually(`${program} listens`, () => {
      if (!running.isRunning()) throw new Error(running.output.stderr);
      return front.get('/').catch(() => false);
    });
    return front;
  }
  return { test: testWith(path, program), start };
}

const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
  (kind) => `${kind}_temp_path ${kind};`,
);

export const PROXIES = {
  nginx: proxy(
    'nginx',
    (config) => `daemon off; master_process off; pid nginx.pid; error_log stderr warn; events {}
      http { access_log off; ${TEMP_PATHS.join(' ')} ${config} }`,
    (folder) => ['-p', folder, '-c', 'config', '-e', 'stderr'],
  ),
  Caddy: proxy(
    'caddy',
    (config) => config,
    () => ['run', '--adapter', 'caddyfile', '--config', 'config'],
  ),
  Traefik: proxy(
    'traefik',
    (config) => config,
    (_folder, address) => [
      `--entrypoints.web.address=${address}`,
      '--providers.file.filename=config.yaml',
      '--global.checknewversion=false',
    ],
    'config.yaml',
  ),
};
