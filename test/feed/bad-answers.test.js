// What stands between a verifier and the service goes wrong, or the service itself has gone back in time.
import { cpSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import ava from 'ava';
import { createClock, startApp } from '../support/app.js';
import { tempFolder } from '../support/folders.js';
import { freePort, times, timesInTurn } from '../support/http.js';
import { serveVerifier, startFeedProxy, startService } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

const test = ava.serial;

async function behindProxy(t, options, how) {
  const service = await startService(t, options, how);
  const proxy = await startFeedProxy(t, service.api.url);
  const there = await serveVerifier(t, proxy.url);
  return {
    ...service,
    proxy,
    issue: async () => (await service.auth.issue({ subject: 'user-1' })).access_token,
    verdictOn: async (token) => (await there.get('/', token)).error ?? 'ok',
    there,
  };
}

const page = (status, headers) => (response) =>
  response.writeHead(status, { 'Content-Type': 'text/html', ...headers }).end('<h1>Please sign in</h1>');
const edited = (edit) => async (response, forward) =>
  response.end(JSON.stringify(edit((await forward()).body)));
function cached() {
  let first;
  return async (response, forward) => response.end(JSON.stringify((await (first ??= forward())).body));
}

const BAD_ANSWERS = {
  'a web page': page(200),
  "a proxy's own 401": page(401),
  'a 404': page(404),
  'a redirect': page(302, { Location: '/login' }),
  'an empty answer': (response) => response.end(),
  'other JSON': edited(() => ({ ok: true })),
  'a cached answer': cached(),
  'a position past the head': edited((body) => ({ ...body, position: body.head + 5 })),
  'a page that leads nowhere': edited((body) => ({ ...body, head: body.position + 5, entries: [] })),
  'an answer that is cut off'(response) {
    response
      .writeHead(200, { 'Content-Length': 500 })
      .write('{"start_over":false,', () => response.destroy());
  },
  'a huge answer': (response) => response.end(Buffer.alloc(20_000_000, ' ')),
};

for (const [what, answer] of Object.entries(BAD_ANSWERS)) {
  test(`${what} lets no revoked token in, gives no good one 401, and leaves no mark`, async (t) => {
    const { auth, proxy, issue, verdictOn } = await behindProxy(t);
    const [good, dead] = [await issue(), await issue()];
    t.is(await verdictOn(dead), 'ok');

    proxy.answer = answer;
    await auth.revoke({ token: dead });
    t.true(['unavailable', 'token_revoked'].includes(await verdictOn(dead)));
    await eventually('it answers 503', async () => {
      const verdict = await verdictOn(good);
      t.true(['ok', 'unavailable'].includes(verdict));
      return verdict === 'unavailable';
    });

    proxy.answer = undefined;
    await eventually('it has recovered', async () => (await verdictOn(good)) === 'ok');
    t.is(await verdictOn(dead), 'token_revoked');
  });
}

test('a bad answer to a renewal leaves a token in its window working, and gives 503 in grace', async (t) => {
  const clock = createClock(Date.now() - 25 * 60_000);
  const { proxy, issue, there } = await behindProxy(t, {}, { clock });
  const inGrace = await issue();
  clock.advance('9m');
  const inWindow = await issue();
  clock.advance('16m');
  const anothers = await issue();

  for (const answer of [
    page(200),
    page(401),
    page(502),
    edited((body) => ({ ...body, successor: 'a.b.c' })),
    edited((body) => ({ ...body, successor: anothers })),
  ]) {
    proxy.answer = (response, forward, path) =>
      (path.endsWith('/renew') ? answer : edited((body) => body))(response, forward);
    t.like(await there.get('/', inWindow), { status: 200, renewal: null });
    t.is((await there.get('/', inGrace)).status, 503);
  }
});

test('the requests that carry one token share one renewal, which is then remembered', async (t) => {
  const clock = createClock(Date.now() - 16 * 60_000);
  const { proxy, issue, there } = await behindProxy(t, {}, { clock });
  const token = await issue();
  clock.advance('16m');
  await times(20, () => there.get('/', token));
  const later = await timesInTurn(20, async () => (await there.get('/', token)).renewal);
  t.is(new Set(later.slice(10)).size, 1);
  t.truthy(later.at(-1));
  t.is(proxy.paths.filter((path) => path.endsWith('/renew')).length, 1);
});

for (const [what, revocations] of [
  ['is shorter', 1],
  ['has grown past the old one', 6],
]) {
  test(`a service restored from a backup, whose log ${what}, is followed from its start`, async (t) => {
    const [dataDir, backup] = [tempFolder(t), tempFolder(t)];
    const first = await startService(t, { dataDir });
    const kept = await timesInTurn(revocations + 1, () => first.auth.issue({ subject: 'user-2' }));
    await first.auth.close();
    cpSync(dataDir, backup, { recursive: true });

    const { auth, proxy, issue, verdictOn } = await behindProxy(t, { dataDir });
    const ended = await issue();
    await auth.revoke({ token: ended });
    await auth.userChanged('user-2', { roles: ['staff'] });
    await auth.revoke({ all: true });

    const clock = createClock(Date.now() + 5000);
    const restored = await startService(t, { dataDir: backup }, { clock });
    const [good, ...dead] = kept.map(({ access_token }) => access_token);
    for (const token of dead) await restored.auth.revoke({ token });
    const { access_token: fresh } = await restored.auth.issue({ subject: 'user-3' });
    proxy.target = restored.api.url;
    await auth.close();
    // No backup is restored within a lease.
    await sleep(1100);

    for (const token of [...dead, ended]) t.is(await verdictOn(token), 'token_revoked');
    for (const token of [good, fresh]) t.is(await verdictOn(token), 'ok');
  });
}

test('a verifier starts while the service is down, and answers 503 until it has caught up', async (t) => {
  const { api, auth } = await startService(t);
  const proxy = await startFeedProxy(t, `http://127.0.0.1:${await freePort()}`);
  const [good, dead] = await times(2, async () => (await auth.issue({ subject: 'user-1' })).access_token);
  await auth.revoke({ token: dead });

  for (const follow of [true, false]) {
    proxy.target = `http://127.0.0.1:${await freePort()}`;
    const there = await serveVerifier(t, proxy.url, { follow });
    for (const token of [good, dead])
      t.like(await there.get('/', token), { status: 503, error: 'unavailable' });
    proxy.target = api.url;
    await eventually('it has caught up', async () => (await there.get('/', good)).status === 200);
    t.is((await there.get('/', dead)).error, 'token_revoked');
  }
});

test('a key that the service stops taking, or a feed that is turned off, gives 503 and is named', async (t) => {
  const { proxy, issue, there, options } = await behindProxy(t);
  const token = await issue();
  for (const [verifierKey, cause] of [
    ['another-verifier-key-0123456789-0123456789', /refuses the verifierKey/],
    [undefined, /Set verifierKey at the service/],
  ]) {
    proxy.target = (await startApp(t, { ...options, verifierKey })).api.url;
    const { status } = await eventually('it says why', async () => {
      const answer = await there.get('/', token);
      return cause.test(answer.body.error_description) && answer;
    });
    t.is(status, 503);
  }
});
