import { ROOT, tempFolder } from './folders.js';
import { launch } from './programs.js';

/**
 * The lines that a program logs. It has an `auth` made with `options`, the `headers` and a `request` of a signed-in user,
 * and `callTwice(app, init)`.
 */
export async function logOf(t, code, options = '{}') {
  const program = `
    import { Router } from '@koa/router';
    import Koa from 'koa';
    import { createRetoken } from 'retoken';
    const auth = await createRetoken({ dataDir: ${JSON.stringify(tempFolder(t))}, ...${options} });
    const headers = { Authorization: 'Bearer ' + (await auth.issue({ subject: 'user-1' })).access_token };
    const request = new Request('http://localhost/', { headers });
    async function callTwice(app, init) {
      const server = app.listen(0, '127.0.0.1');
      await new Promise((resolve) => server.on('listening', resolve));
      for (const _ of [1, 2]) await fetch('http://127.0.0.1:' + server.address().port, init);
    }
    ${code}
    process.exit();`;
  const ended = await launch(process.execPath, ['--input-type=module', '-e', program], { cwd: ROOT }).exited;
  t.is(ended.code, 0, ended.stderr);
  return ended.stderr.match(/.+/g) ?? [];
}
