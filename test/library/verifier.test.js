import test from 'ava';
import Koa from 'koa';
import { createVerifier } from 'retoken';
import { startApp } from '../support/app.js';
import { ROOT, tempFolder } from '../support/folders.js';
import { whoAmI } from '../support/guarded.js';
import { listen } from '../support/http.js';
import { PARTNER, partnerToken, SHARED_SECRET } from '../support/issuers.js';
import { launch } from '../support/programs.js';

const trust = { ...PARTNER, secret: SHARED_SECRET };

test('a verifier protects routes, with policies, hooks and its own header', async (t) => {
  const verifier = await createVerifier({
    trust,
    header: 'token',
    scheme: '',
    policies: { paid: (user) => user.plan === 'paid' },
    errorBody: ({ code }) => ({ why: code }),
  });
  t.like(verifier, { routes: undefined, issue: undefined, revoke: undefined });
  const api = await listen(
    t,
    new Koa()
      .use(verifier.protect())
      .use(verifier.require({ policy: 'paid' }))
      .use(whoAmI),
  );
  const ask = async (claims) =>
    (await api.get('/', undefined, { headers: { token: await partnerToken(claims) } })).body;

  t.deepEqual(await ask({ plan: 'paid' }), { sub: 'partner-1' });
  t.deepEqual(await ask({ plan: 'free' }), { why: 'forbidden' });
  t.deepEqual(await ask({ plan: 'paid', exp: 1 }), { why: 'token_expired' });
});

test("a verifier finds a Retoken service's keys, and sees no revocation", async (t) => {
  let handle;
  const { url } = await listen(t, (req, res) => handle(req, res));
  const { app, auth } = await startApp(t, { issuer: url });
  handle = app.callback();
  const verifier = await createVerifier({ trust: { issuer: url, audience: 'api', authority: url } });
  t.teardown(() => verifier.close());

  const { access_token } = await auth.issue({ subject: 'user-1', roles: ['admin'] });
  await auth.revoke({ user: 'user-1' });
  t.like(await verifier.verify(access_token), { sub: 'user-1', roles: ['admin'] });
});

test('a verifier loads no database driver, and lets the process exit', async (t) => {
  const script = `
    import { createRequire } from 'node:module';
    import { createRetoken, createVerifier } from 'retoken';
    const { cache } = createRequire(process.cwd() + '/');
    const drivers = () => ['better-sqlite3', 'knex', 'pg', 'ioredis'].filter((name) =>
      Object.keys(cache).some((file) => file.split(/[\\\\/]/).includes(name)));

    const [trust, token, dataDir] = JSON.parse(process.argv[1]);
    const { sub } = await (await createVerifier({ trust })).verify(token);
    const before = drivers();
    await (await createRetoken({ dataDir })).close();
    console.log(JSON.stringify({ sub, before, after: drivers() }));`;
  const input = JSON.stringify([trust, await partnerToken(), tempFolder(t)]);
  const { stdout } = await launch(process.execPath, ['--input-type=module', '-e', script, input], {
    cwd: ROOT,
  }).exited;
  t.deepEqual(JSON.parse(stdout), { sub: 'partner-1', before: [], after: ['better-sqlite3', 'knex'] });
});

test('a verifier needs someone to trust, and takes no option that needs a database', async (t) => {
  for (const [options, message] of [
    [undefined, /needs service, trust or validators/],
    [{ trust: [] }, /needs service, trust or validators/],
    [{ trust, dataDir: './data' }, /cannot take "dataDir"/],
    [{ trust, clockSkew: 'a bit' }, /clockSkew must be a duration/],
  ])
    await t.throwsAsync(createVerifier(options), { code: 'invalid_setting', message });
});
