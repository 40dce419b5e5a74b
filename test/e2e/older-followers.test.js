// Features that earlier releases lack, beside their real builds.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { VERIFIER_KEY } from '../support/app.js';
import { deployment } from '../support/command.js';
import { cookieIn, valueOf } from '../support/cookies.js';
import { headerOf, PASSWORD } from '../support/http.js';
import { EXTRA_ROUTES, SCOPE } from '../support/on-behalf.js';
import { holderAt } from '../support/proofs.js';
import { commandOf, folderOf, isInHistory, RELEASES } from '../support/releases.js';
import { testWith } from '../support/skipping.js';
import { HAS_POSTGRES, NEEDS_POSTGRES, postgresStore, sqliteStore } from '../support/stores.js';
import { eventually } from '../support/waiting.js';

const RS256 = { settings: { signingAlgorithm: 'RS256' } };
const DPOP = { settings: { dpop: 'on' } };
const EXTRA = { settings: { extraRoutes: EXTRA_ROUTES } };

const STORES = [
  ['sqlite', sqliteStore, true],
  ['postgres', postgresStore, HAS_POSTGRES],
];

function testBeside(releases, title, body) {
  for (const release of releases) {
    for (const [name, storeOf, hasStore] of STORES) {
      const needs = hasStore ? `git, and a clone with commit ${release.commit.slice(0, 7)}` : NEEDS_POSTGRES;
      testWith(hasStore && isInHistory(release), needs)(
        `${title} [${release.version}, ${name}]`,
        async (t) => {
          const fleet = deployment(t, {
            ...(await storeOf(t)),
            port: 0,
            verifierKey: VERIFIER_KEY,
            staleLimit: '1s',
          });
          await body(t, { ...fleet, release, old: { command: commandOf(release) } });
        },
      );
    }
  }
}

async function revokeRsaKeys(t, run) {
  for (const { kid, algorithm } of JSON.parse((await run(['keys', 'list', '--json'])).stdout))
    if (algorithm === 'RS256') t.like(await run(['keys', 'revoke', kid]), { code: 0 });
}

testBeside(
  RELEASES,
  'RS256 waits for an older process to go, keeps it out, and can be undone',
  async (t, fleet) => {
    const { run, serve, old, release } = fleet;
    const before = await serve(old);
    const first = await before.api.register();
    const { code, stderr } = await run(['serve'], RS256);
    t.is(code, 2);
    t.regex(stderr, /RS256 cannot be switched on while an older release follows: the process /);
    t.true(
      stderr.includes(release.version === '1.0' ? 'of release 1.0' : `(pid ${before.child.pid})`),
      stderr,
    );
    t.is(headerOf((await before.api.login()).access_token).alg, 'ES256');

    // Killed, it leaves its row behind.
    await before.kill();
    const asking = await serve(RS256);
    t.is((await asking.api.me(first.access_token)).status, 200);
    const second = (await asking.api.refresh(first.refresh_token)).body;
    t.is(headerOf(second.access_token).alg, 'RS256');
    await asking.kill('SIGTERM');

    const plain = await serve();
    for (const args of [['serve'], ['keys', 'rotate']]) {
      const refused = await run(args, old);
      t.is(refused.code, 2);
      t.regex(refused.stderr, /A newer Retoken .*RS256 is on/);
    }
    await revokeRsaKeys(t, run);
    await plain.kill('SIGTERM');

    const { api } = await serve(old);
    t.is((await api.me(first.access_token)).status, 200);
    t.is((await api.me(second.access_token)).status, 401);
    const third = (await api.refresh(second.refresh_token)).body;
    t.is((await api.me(third.access_token)).status, 200);
  },
);

testBeside(
  RELEASES,
  'an older process that slept through the switch answers 503, and signs nobody out',
  async (t, fleet) => {
    const { run, serve, old } = fleet;
    const sleeper = await serve(old);
    const first = await sleeper.api.register();
    // With SQLite, a process that is stopped in the middle of a write would hold up every other writer.
    await sleep(500);
    sleeper.child.kill('SIGSTOP');
    const asking = await serve(RS256);
    const second = await asking.api.login();
    sleeper.child.kill('SIGCONT');

    for (const { access_token, refresh_token } of [second, first]) {
      t.is((await sleeper.api.me(access_token)).status, 503);
      t.is((await sleeper.api.refresh(refresh_token)).status, 503);
    }
    t.is((await sleeper.api.get('/readyz')).status, 503);
    t.is(JSON.parse((await run(['followers', '--json'])).stdout).length, 1);
  },
);

testBeside(
  RELEASES,
  "an older process cannot prolong a cookie's session, and can end it",
  async (t, fleet) => {
    const { run, serve, old } = fleet;
    const { api } = await serve({ settings: { sessionCookie: 'on' } });
    const form = { username: 'demo', password: PASSWORD };
    const Cookie = cookieIn(await api.send('POST', '/auth/form/register', { form }));
    const ask = () => api.get('/auth/me', undefined, { headers: { Cookie } });
    const { token } = (
      await api.post(
        '/auth/feed/cookie',
        { cookie: valueOf(Cookie), nonce: 'n'.repeat(16) },
        { token: VERIFIER_KEY },
      )
    ).body;

    const older = (await serve({ ...old, settings: { accessTtl: '2h', renewWithin: '1h' } })).api;
    t.like(await older.me(token), { status: 200, renewal: null });
    t.is((await older.refresh(valueOf(Cookie).replace('rc1', 'rt1'))).error, 'invalid_grant');
    t.is((await ask()).status, 200);

    t.like(await run(['revoke', '--user', 'demo'], old), { code: 0 });
    t.is((await ask()).error, 'token_revoked');
  },
);

for (const [keys, own] of Object.entries({
  'generated keys': {},
  'a shared key': { signingKey: 'k'.repeat(32) },
})) {
  testBeside(
    RELEASES,
    `with ${keys}, DPoP waits for an older process, and keeps it out while a session is bound`,
    async (t, fleet) => {
      const using = (how) => ({ ...how, settings: { ...own, ...how?.settings } });
      const [serve, run] = [(how) => fleet.serve(using(how)), (args, how) => fleet.run(args, using(how))];
      const before = await serve(fleet.old);
      const plain = await before.api.register();
      t.regex(
        (await run(['serve'], DPOP)).stderr,
        /DPoP cannot be switched on while an older release follows/,
      );
      await before.kill();

      const asking = await serve(DPOP);
      const bound = (await holderAt(asking).ask('/auth/login', { username: 'demo', password: PASSWORD }))
        .body;
      t.regex((await run(['inspect', bound.access_token])).stdout, /only with a proof by the key/);
      t.regex((await run(['inspect', bound.refresh_token])).stdout, /bound to the key/);
      await asking.kill('SIGTERM');
      // A process sweeps as it starts, and has finished with the fence when it exits.
      const sweep = async () => (await serve()).kill('SIGTERM');
      await sweep();
      t.regex((await run(['serve'], fleet.old)).stderr, /A newer Retoken .*DPoP is on/);

      t.like(await run(['revoke', '--session', bound.session_id]), { code: 0 });
      await sweep();
      const { api } = await serve(fleet.old);
      t.is((await api.me(bound.access_token)).status, 401);
      t.is((await api.refresh(plain.refresh_token)).status, 200);
    },
  );
}

testBeside(
  RELEASES,
  'an older process that slept through the switch takes no bound token',
  async (t, fleet) => {
    const sleeper = await fleet.serve(fleet.old);
    await sleeper.api.register();
    await sleep(500);
    sleeper.child.kill('SIGSTOP');
    const bound = (
      await holderAt(await fleet.serve(DPOP)).ask('/auth/login', { username: 'demo', password: PASSWORD })
    ).body;
    sleeper.child.kill('SIGCONT');
    t.is((await sleeper.api.me(bound.access_token)).status, 503);
    t.is((await sleeper.api.refresh(bound.refresh_token)).status, 503);
  },
);

/** Gives the function that has an admin act as a new user. */
async function adminAt({ api }, run) {
  const { sub: subject } = (await api.me((await api.register()).access_token)).body;
  const { access_token: token } = await api.register('agent');
  await run(['users', 'roles', 'agent', 'retoken:admin']);
  return () => api.post('/admin/impersonate', { subject, reason: 'ticket 7' }, { token });
}

async function apiTokenAt({ api }) {
  const { access_token } = await api.register('script');
  return (await api.post('/auth/api-tokens', { name: 'export', scopes: [SCOPE] }, { token: access_token }))
    .body;
}

testBeside(
  RELEASES,
  'an older process takes no API token and no reset token, and can end either',
  async (t, { run, serve, old }) => {
    const service = await serve(EXTRA);
    const { token } = await apiTokenAt(service);
    const ask = ({ api }) => api.get(`/auth/check?api_scope=${SCOPE}`, token);
    t.is((await ask(service)).status, 204);
    const { access_token: admin } = await service.api.register('agent');
    await run(['users', 'roles', 'agent', 'retoken:admin']);
    await service.api.me(admin);
    const reset = (await service.api.post('/admin/reset-tokens', { user: 'script' }, { token: admin })).body
      .token;

    const older = await serve(old);
    t.is((await ask(older)).status, 401);
    for (const secret of [token, reset]) {
      t.is((await older.api.me(secret)).status, 401);
      t.is((await older.api.refresh(secret)).error, 'invalid_grant');
    }
    t.is((await ask(service)).status, 204);

    t.like(await run(['users', 'passwd', 'script', '--password-stdin'], { ...old, input: PASSWORD }), {
      code: 0,
    });
    t.is((await ask(service)).error, 'token_revoked');
    t.is(
      (await service.api.post('/auth/reset', { token: reset, password: PASSWORD })).error,
      'invalid_grant',
    );
  },
);

testBeside(
  RELEASES,
  'nobody acts as a user beside an older process, and none starts while someone does',
  async (t, { run, serve, old }) => {
    const service = await serve(EXTRA);
    const [impersonate, before] = [await adminAt(service, run), await serve(old)];
    t.regex(
      (await impersonate()).body.error_description,
      /impersonation cannot be switched on while an older release follows: the process/,
    );
    await before.kill();

    const pair = (await impersonate()).body;
    const sweep = async () => (await serve()).kill('SIGTERM');
    await sweep();
    t.regex((await run(['serve'], old)).stderr, /A newer Retoken .*impersonation is on/);

    t.is((await service.api.invalidate(pair.access_token)).status, 204);
    await sweep();
    const { api } = await serve(old);
    t.is((await api.me(pair.access_token)).status, 401);
    t.is((await api.refresh(pair.refresh_token)).status, 401);
  },
);

testBeside(
  RELEASES,
  "an older process that slept through it takes no actor's token",
  async (t, { run, serve, old }) => {
    const sleeper = await serve(old);
    const impersonate = await adminAt(await serve(EXTRA), run);
    await sleep(500);
    sleeper.child.kill('SIGSTOP');
    const pair = (await impersonate()).body;
    sleeper.child.kill('SIGCONT');
    t.is((await sleeper.api.invalidate(pair.access_token, 'all')).status, 503);
    t.is((await sleeper.api.refresh(pair.refresh_token)).status, 503);
  },
);

const WITH_VERIFIERS = RELEASES.filter(({ version }) => version !== '1.0');

testBeside(
  WITH_VERIFIERS,
  'RS256 waits for an older verifier to go, and then that gets 503',
  async (t, fleet) => {
    const { run, serve, release } = fleet;
    const { createVerifier } = await import(pathToFileURL(join(folderOf(release), 'dist/verifier.js')));
    const service = await serve();
    async function oldVerifier(options) {
      const verifier = await createVerifier({
        service: service.url,
        verifierKey: VERIFIER_KEY,
        logLevel: 'silent',
        ...options,
      });
      t.teardown(() => verifier.close());
      return verifier;
    }
    const [following, asking] = [
      await oldVerifier({ name: 'reports' }),
      await oldVerifier({ follow: false }),
    ];
    t.regex((await run(['serve'], RS256)).stderr, /follows: the verifier reports\. Upgrade/);

    await following.close();
    const switched = await serve(RS256);
    const { access_token } = await service.api.register();
    t.is(headerOf(access_token).alg, 'RS256');
    t.is((await asking.verify(access_token)).name, 'demo');
    const late = await oldVerifier();
    const error = await t.throwsAsync(late.verify(access_token), { code: 'unavailable' });
    t.regex(error.cause.message, /uses RS256.*Upgrade it/);

    await switched.kill('SIGTERM');
    await serve();
    await revokeRsaKeys(t, run);
    const pair = await service.api.login();
    t.truthy(await eventually('it follows again', () => late.verify(pair.access_token).catch(() => false)));
  },
);

testBeside(WITH_VERIFIERS, 'no older verifier takes a bound token', async (t, { run, serve, release }) => {
  const { createVerifier } = await import(pathToFileURL(join(folderOf(release), 'dist/verifier.js')));
  const options = { service: (await serve()).url, verifierKey: VERIFIER_KEY, logLevel: 'silent' };
  const following = await createVerifier({ ...options, name: 'reports' });
  t.regex((await run(['serve'], DPOP)).stderr, /follows: the verifier reports\. Upgrade/);
  await following.close();

  const holder = holderAt(await serve(DPOP));
  const { access_token } = (await holder.ask('/auth/register', { username: 'demo', password: PASSWORD }))
    .body;
  for (const [follow, code] of [
    [true, 'unavailable'],
    [false, 'token_invalid'],
  ]) {
    const verifier = await createVerifier({ ...options, follow });
    t.teardown(() => verifier.close());
    await t.throwsAsync(verifier.verify(access_token), { code });
  }
});

testBeside(
  WITH_VERIFIERS,
  'no older verifier takes an API token, or finds an actor recent',
  async (t, { run, serve, release }) => {
    const { createVerifier } = await import(pathToFileURL(join(folderOf(release), 'dist/verifier.js')));
    const service = await serve(EXTRA);
    const options = { service: service.url, verifierKey: VERIFIER_KEY, logLevel: 'silent' };
    const [following, asking] = [
      await createVerifier({ ...options, name: 'reports' }),
      await createVerifier({ ...options, follow: false }),
    ];
    t.teardown(() => asking.close());
    const { token } = await apiTokenAt(service);
    for (const verifier of [following, asking])
      await t.throwsAsync(verifier.verify(token), { code: 'token_malformed' });

    const impersonate = await adminAt(service, run);
    t.regex((await impersonate()).body.error_description, /follows: the verifier reports\. Upgrade/);
    await following.close();
    const request = { headers: { authorization: `Bearer ${(await impersonate()).body.access_token}` } };
    t.is((await asking.check(request)).user.act.name, 'agent');
    t.is((await asking.check(request, { maxAge: '1h' })).error.code, 'insufficient_user_authentication');

    const late = await createVerifier(options);
    t.teardown(() => late.close());
    t.is((await late.check(request)).status, 503);
  },
);
