// Verifiers and the service as real processes.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import ava from 'ava';
import { SERVICE_KEY, VERIFIER_KEY } from '../support/app.js';
import { makeCertificates, OPENSSL } from '../support/certificates.js';
import { deployment } from '../support/command.js';
import { sampleWith } from '../support/manual.js';
import { tempFolder } from '../support/folders.js';
import { claimsOf, freePort, headerOf, times, timesInTurn } from '../support/http.js';
import { PROXIES } from '../support/proxies.js';
import { testWith } from '../support/skipping.js';
import * as stores from '../support/stores.js';
import { launchVerifier, startService } from '../support/verifiers.js';
import { eventually } from '../support/waiting.js';

const all = (answer) => [answer, answer, answer];

/** The manual's own configuration. */
const nginxFor = (ports) => (address) =>
  sampleWith('docs/verifiers.md', 'proxy_next_upstream')
    .replace(/server 10\.0\.0\.(\d):3000/g, (_, n) => `server 127.0.0.1:${ports[n - 1]}`)
    .replace('listen 443 ssl', `listen ${address}`);

const SETUPS = [
  [
    'two on postgres and redis, behind nginx',
    stores.HAS_POSTGRES && stores.HAS_REDIS
      ? PROXIES.nginx.test
      : testWith(false, `${stores.NEEDS_POSTGRES}; and ${stores.NEEDS_REDIS}`),
    async (t) => ({ ...(await stores.postgresStore(t)), redisUrl: await stores.redisUrl() }),
    2,
  ],
  ['one on sqlite', testWith(true), stores.sqliteStore, 1],
];

for (const [name, test, storeOf, size] of SETUPS) {
  async function startFleet(t, settings) {
    const keys = { serviceKey: SERVICE_KEY, verifierKey: VERIFIER_KEY };
    const { run, serve } = deployment(t, { ...(await storeOf(t)), ...keys, logLevel: 'warn', ...settings });
    const ports = await timesInTurn(size, freePort);
    const startNodes = () => Promise.all(ports.map((port) => serve({ settings: { port } })));
    const nodes = await startNodes();
    const api = size > 1 ? await PROXIES.nginx.start(t, nginxFor(ports)) : nodes[0].api;
    const verifiers = await times(3, (n) => launchVerifier(t, api.url, { name: `verifier-${n}` }));
    const admin = (path, body) => api.post(`/admin/${path}`, body, { token: SERVICE_KEY });
    const answers = (token, path = '/') => Promise.all(verifiers.map((one) => one.api.get(path, token)));
    return {
      ...{ run, nodes, startNodes, api, verifiers, admin, answers },
      issue: async (user) => (await admin('sessions', { subject: 'user-1', ...user })).body,
      errors: async (token) => (await answers(token)).map(({ error }) => error ?? 'ok'),
    };
  }

  test(`after each of 200 revocations, every verifier refuses the token: a paused one and a new one too [${name}]`, async (t) => {
    t.timeout(600_000);
    const { run, api, verifiers, issue, errors } = await startFleet(t);
    const byRoute = async ({ access_token }) => t.is((await api.invalidate(access_token)).status, 204);
    const byCommand = async ({ session_id }) =>
      t.like(await run(['revoke', '--session', session_id]), { code: 0 });
    const revoked = [];

    async function round(revoke, paused) {
      const pair = await issue();
      t.deepEqual(await errors(pair.access_token), all('ok'));
      paused?.kill('SIGSTOP');
      await revoke(pair);
      const answers = errors(pair.access_token);
      if (paused) await sleep(100).then(() => paused.kill('SIGCONT'));
      t.deepEqual(await answers, all('token_revoked'), `revocation ${revoked.length}`);
      revoked.push(pair.access_token);
    }

    for (let batch = 0; batch < 4; batch++) {
      await times(4, (lane) => timesInTurn(12, (step) => round(step === lane ? byCommand : byRoute)));
      for (const revoke of [byRoute, byCommand]) await round(revoke, verifiers[batch % 3].child);
    }

    const late = await launchVerifier(t, api.url);
    const verdicts = await timesInTurn(
      revoked.length,
      async (n) => (await late.api.get('/', revoked[n])).error,
    );
    t.deepEqual(verdicts, Array(200).fill('token_revoked'));
  });

  test(`a changed role, a rotated key and a revoked key apply on the next request, and watchers hear [${name}]`, async (t) => {
    const { run, api, verifiers, admin, issue, answers, errors } = await startFleet(t);
    const heard = async ({ session_id }) =>
      (await answers(undefined, '/heard')).map(({ body }) => body[session_id]);

    const staff = await issue({ roles: ['staff'] });
    await answers(staff.access_token, '/watch');
    await admin('user-changed', { subject: 'user-1', roles: ['guest'] });
    for (const { body, renewal } of await answers(staff.access_token))
      t.deepEqual([body.roles, claimsOf(renewal).roles], [['guest'], ['guest']]);
    t.deepEqual(await heard(staff), all('changed'));

    const old = await issue();
    t.like(await run(['keys', 'rotate']), { code: 0 });
    const fresh = await issue();
    const { kid } = headerOf(old.access_token);
    t.not(headerOf(fresh.access_token).kid, kid);
    for (const { access_token } of [old, fresh]) t.deepEqual(await errors(access_token), all('ok'));

    t.like(await run(['keys', 'revoke', '--', kid]), { code: 0 });
    t.deepEqual(await errors(old.access_token), all('token_revoked'));
    t.deepEqual(await errors(fresh.access_token), all('ok'));

    await answers(fresh.access_token, '/watch');
    await api.invalidate(fresh.access_token);
    t.deepEqual(await heard(fresh), all('revoked'));

    const listed = await eventually('all are on record', async () => {
      const { stdout } = await run(['followers']);
      return verifiers.every((_, n) => stdout.includes(`verifier-${n}`)) && stdout;
    });
    t.regex(listed, /^NAME +KIND +STARTED +BEHIND +LAG\n/);
  });

  test(`a token slides at the verifiers, in its window and in grace [${name}]`, async (t) => {
    const { issue, answers } = await startFleet(t, { accessTtl: '4s', renewWithin: '2s', clockSkew: '0s' });
    let token = (await issue()).access_token;
    for (const beforeExpiry of [1500, -500]) {
      const { exp } = claimsOf(token);
      await sleep(exp * 1000 - beforeExpiry - Date.now());
      const slid = await answers(token);
      t.deepEqual(
        slid.map(({ status }) => status),
        all(200),
      );
      token = slid.find(({ renewal }) => renewal).renewal;
      t.true(claimsOf(token).exp > exp);
    }
  });

  for (const [fate, signal] of [
    ['killed', 'SIGKILL'],
    ['frozen', 'SIGSTOP'],
  ]) {
    test(`with the service ${fate}, fresh tokens work for STALE_LIMIT, then get 503, and all recovers [${name}]`, async (t) => {
      const { api, nodes, startNodes, issue, errors } = await startFleet(t, { staleLimit: '12s' });
      const [good, dead] = [await issue(), await issue()];
      await api.invalidate(dead.access_token);
      const until = (answer) =>
        eventually(
          `all say ${answer}`,
          async () => {
            const answers = await errors(good.access_token);
            t.deepEqual(
              answers.filter((one) => one !== 'ok' && one !== 'unavailable'),
              [],
            );
            return answers.every((one) => one === answer);
          },
          60_000,
        );

      for (const { child } of nodes) child.kill(signal);
      const lostAt = performance.now();
      await sleep(1500);
      await until('ok');
      t.deepEqual(await errors(dead.access_token), all('token_revoked'));
      await until('unavailable');
      t.true(performance.now() - lostAt > 9000);

      if (signal === 'SIGKILL') await startNodes();
      else for (const { child } of nodes) child.kill('SIGCONT');
      await until('ok');
      t.is((await api.invalidate(good.access_token)).status, 204);
      t.deepEqual(await errors(good.access_token), all('token_revoked'));
    });
  }

  test(`ten thousand requests with fresh tokens cause no call to the service [${name}]`, async (t) => {
    t.timeout(300_000);
    const { verifiers, issue } = await startFleet(t);
    const pairs = await timesInTurn(50, () => issue());
    const { api } = verifiers[0];
    await api.get('/calls');
    const began = performance.now();

    const statuses = await times(10, () =>
      timesInTurn(1000, async (n) => (await api.get('/', pairs[n % 50].access_token)).status),
    );
    const calls = (await api.get('/calls')).body;
    t.deepEqual(new Set(statuses.flat()), new Set([200]));
    t.deepEqual(new Set(calls), new Set(['/auth/feed']));
    t.true(calls.length < (performance.now() - began) / 50, `${calls.length} calls`);
  });
}

ava.serial('verifiers do not hold up a shutdown', async (t) => {
  const service = await deployment(t, { verifierKey: VERIFIER_KEY }).serve();
  await times(3, () => launchVerifier(t, service.url));
  const { code, stderr } = await service.kill('SIGTERM');
  t.is(code, 0);
  t.notRegex(stderr, /"level":"(warn|error)"/);
});

testWith(OPENSSL, 'openssl')(
  'a verifier follows over https, and only a service whose certificate it trusts',
  async (t) => {
    const { app, auth } = await startService(t);
    const { ca, cert, key } = makeCertificates(tempFolder(t), ['127.0.0.1']);
    const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, app.callback());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.teardown(() => server.close().closeAllConnections());
    const url = `https://127.0.0.1:${server.address().port}`;
    const { access_token } = await auth.issue({ subject: 'user-1' });

    const trusting = await launchVerifier(t, url, {}, { NODE_EXTRA_CA_CERTS: ca });
    t.is((await trusting.api.get('/', access_token)).status, 200);
    const doubting = await launchVerifier(t, url);
    t.is((await doubting.api.get('/', access_token)).status, 503);
    t.regex(doubting.output.stderr, /certificate/);
  },
);
