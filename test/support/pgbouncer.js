import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './folders.js';
import { freePort } from './http.js';
import { unprivileged } from './postgres.js';
import { findProgram, launch } from './programs.js';
import { eventually } from './waiting.js';

export const PGBOUNCER = findProgram('pgbouncer', ['/usr/sbin']);

/** Runs PgBouncer in transaction mode, and with its defaults but for `settings`, until the test ends. Gives the URL through it. */
export async function behindPgBouncer(t, url, settings = []) {
  const { hostname, port: serverPort, username, password } = new URL(url);
  const [folder, port] = [tempFolder(t), await freePort()];
  chmodSync(folder, 0o755);
  writeFileSync(
    join(folder, 'users'),
    `"${decodeURIComponent(username)}" "${decodeURIComponent(password)}"\n`,
  );
  writeFileSync(
    join(folder, 'pgbouncer.ini'),
    [
      '[databases]',
      `* = host=${hostname} port=${serverPort || 5432}`,
      '[pgbouncer]',
      'pool_mode = transaction',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = trust',
      'auth_file = users',
      ...settings,
    ].join('\n'),
  );

  const pooler = launch(PGBOUNCER, ['pgbouncer.ini'], { ...unprivileged(), cwd: folder });
  t.teardown(() => pooler.kill());
  await eventually('PgBouncer is up', () => {
    if (!pooler.isRunning()) throw new Error(pooler.output.stderr);
    return pooler.output.stderr.includes('process up');
  });
  return Object.assign(new URL(url), { hostname: '127.0.0.1', port }).href;
}
