import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import test from 'ava';
import { SERVICE_KEY } from '../support/app.js';
import { COMMAND, environment, whenListening } from '../support/command.js';
import { tempFolder } from '../support/folders.js';
import { PASSWORD, times } from '../support/http.js';
import { launch } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';
import { rawConnection, rawRequest, startServiceApp } from '../support/service-app.js';
import { eventually } from '../support/waiting.js';

const KIB = 1024;
const MIB = KIB * KIB;
const JSON_TYPE = { 'Content-Type': 'application/json' };
const POST = 'POST /auth/refresh HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n';

/** The real command, with a heap far smaller than what the tests send it. */
function serveCapped(t) {
  const running = launch(process.execPath, ['--max-old-space-size=64', COMMAND, 'serve'], {
    cwd: tempFolder(t),
    env: environment({ port: 0, serviceKey: SERVICE_KEY }),
  });
  t.teardown(() => running.kill());
  return whenListening(running);
}

/** A refresh that is well formed, so that `invalid_grant` shows that its body was read. */
const post = (api, body, headers) =>
  api.send('POST', '/auth/refresh', { body, headers: { ...JSON_TYPE, ...headers } });
const ofSize = (size) => '{"refresh_token":"x"}'.padEnd(size);
const ofDepth = (depth) => `{"refresh_token":"x","a":${'['.repeat(depth - 1)}${']'.repeat(depth - 1)}}`;

test('a body may be 64 KiB and no more, however it is sent', async (t) => {
  const { api } = await startServiceApp(t);
  for (const [encode, headers] of [
    [(text) => text],
    [(text) => new Blob([text]).stream()],
    [gzipSync, { 'Content-Encoding': 'gzip' }],
    [deflateSync, { 'Content-Encoding': 'deflate' }],
  ]) {
    t.is((await post(api, encode(ofSize(64 * KIB)), headers)).error, 'invalid_grant');
    t.like(await post(api, encode(ofSize(64 * KIB + 1)), headers), {
      status: 413,
      error: 'payload_too_large',
    });
  }
  const form = new Blob([`refresh_token=${'x'.repeat(64 * KIB)}`]).stream();
  t.is((await post(api, form, { 'Content-Type': 'application/x-www-form-urlencoded' })).status, 413);
});

test('a body that cannot be read is refused with its cause', async (t) => {
  const { api } = await startServiceApp(t);
  t.is((await post(api, ofDepth(32))).error, 'invalid_grant');
  t.is((await post(api, '{"refresh_token":"Zo\ufffd"}')).error, 'invalid_grant');
  t.is((await post(api, `\ufeff${ofSize(0)}`)).error, 'invalid_grant');

  for (const [body, headers, status, cause] of [
    ['{"refresh_token":', {}, 400, /not a valid JSON object/],
    ['null', {}, 400, /must be an object/],
    ['{"__proto__":{"refresh_token":"x"}}', {}, 400, /must not hold "__proto__"/],
    ['[]', {}, 400, /must be an object/],
    [ofDepth(33), {}, 400, /32 levels/],
    [ofDepth(30_000), {}, 400, /32 levels/],
    [Buffer.from('{"refresh_token":"Zoë"}', 'latin1'), {}, 400, /not UTF-8/],
    [Buffer.from(`\ufeff${ofSize(0)}`, 'utf16le'), {}, 400, /not UTF-8/],
    [ofSize(0), { 'Content-Type': 'application/x-www-form-urlencoded' }, 400, /is JSON, so send it/],
    [ofSize(0), { 'Content-Encoding': 'gzip' }, 400, /Content-Encoding/],
    [gzipSync(ofSize(0)).subarray(0, 20), { 'Content-Encoding': 'gzip' }, 400, /Content-Encoding/],
    [brotliCompressSync(ofSize(0)), { 'Content-Encoding': 'br' }, 415, /gzip or deflate/],
    [ofSize(0), { 'Content-Type': 'text/plain' }, 415, /Content-Type/],
  ]) {
    const answer = await post(api, body, headers);
    t.is(answer.status, status);
    t.regex(answer.body.error_description, cause);
  }
});

test('a field of the wrong type, or with a NUL, is refused by name', async (t) => {
  const { api } = await startServiceApp(t);
  for (const field of ['username', 'password']) {
    for (const value of [1, true, null, ['demo'], { $ne: '' }, 'a long one\0', 'x'.repeat(1025)]) {
      const { status, body } = await api.post('/auth/login', {
        username: 'demo',
        password: PASSWORD,
        [field]: value,
      });
      t.is(status, 400);
      t.true(body.error_description.startsWith(`${field} must `));
    }
  }
});

test('a connection can be used again after a body that was refused halfway', async (t) => {
  const { api } = await startServiceApp(t);
  const { socket, closed } = await rawConnection(api.url);
  const chunk = `${MIB.toString(16)}\r\n${'x'.repeat(MIB)}\r\n0\r\n\r\n`;
  socket.write(`${POST}Transfer-Encoding: chunked\r\n\r\n${chunk}`);
  socket.write(`${POST}Transfer-Encoding: chunked\r\nContent-Encoding: gzip\r\n\r\n${chunk}`);
  socket.write('GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n');
  t.deepEqual((await closed).match(/(?<=HTTP\/1.1 )\d+/g), ['413', '400', '200']);
});

onlyWithAll(test)(
  'under a cap on memory, huge bodies, headers and floods of tokens are refused',
  async (t) => {
    const { api, url } = await serveCapped(t);
    const bomb = Buffer.concat(Array(50).fill(gzipSync(Buffer.alloc(MIB, ' '))));
    const bombs = await times(40, () => post(api, bomb, { 'Content-Encoding': 'gzip' }));
    t.true(bombs.every(({ status }) => status === 413));

    // The answer comes although neither body ever ends.
    const chunk = Buffer.from(`${MIB.toString(16)}\r\n${' '.repeat(MIB)}\r\n`);
    for (const [framing, chunks] of [
      [`Content-Length: ${10_000 * MIB}`, 0],
      ['Transfer-Encoding: chunked', 128],
    ]) {
      const { socket, received } = await rawConnection(url);
      socket.write(`${POST}${framing}\r\n\r\n`);
      for (let n = 0; n < chunks; n++) await new Promise((resolve) => socket.write(chunk, resolve));
      t.regex(await eventually('it answers', received), /^HTTP\/1.1 413 /);
      socket.destroy();
    }

    t.regex((await api.me('a'.repeat(8 * KIB + 1))).body.error_description, /longer than 8 KiB/);
    t.is(
      (await rawRequest(url, 'GET /auth/me HTTP/1.1', 'Host: a', `Cookie: ${'a'.repeat(17 * KIB)}`)).status,
      431,
    );

    const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
    const claims = part({ iss: url, padding: 'x'.repeat(5 * KIB) });
    for (let round = 0; round < 10; round++) {
      const flood = await times(100, (n) =>
        api.me(`${part({ typ: 'at+jwt', kid: `${round}-${n}` })}.${claims}.x`),
      );
      t.true(flood.every(({ error }) => error === 'token_invalid'));
    }
    t.regex((await api.get('/metrics', SERVICE_KEY)).body, /^retoken_cache_entries{cache="tokens"} 0$/m);
  },
);

onlyWithAll(test)('a slow sender is cut off with 408, and holds nobody else up', async (t) => {
  const { api, url, output } = await serveCapped(t);
  const starts = [
    `${POST}X-Slow: `,
    `${POST}Content-Length: 60000\r\n\r\n{`,
    `${POST}Content-Length: 60000\r\nContent-Encoding: gzip\r\n\r\n\x1f\x8b\x08\x08\0\0\0\0\0\0`,
  ];
  const senders = await times(starts.length, () => rawConnection(url));
  senders.forEach(({ socket }, n) => socket.write(starts[n], 'latin1'));
  const trickle = setInterval(() => senders.forEach(({ socket }) => socket.write('a')), 700);
  t.teardown(() => clearInterval(trickle));

  t.is((await api.get('/readyz')).status, 200);
  for (const { closed } of senders) t.regex(await closed, /^HTTP\/1.1 408 /);
  t.is((await api.get('/readyz')).status, 200);
  t.is(output.stderr, '');
});
