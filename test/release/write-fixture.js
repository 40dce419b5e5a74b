// `node test/release/write-fixture.js NAME` stores what this version writes, for later versions to open.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { chromium } from 'playwright-core';
import { rotateKey } from '../../dist/changes/keys.js';
import { editAccount } from '../support/accounts.js';
import { startApp } from '../support/app.js';
import { cookieIn, requestWith, verdictOn } from '../support/cookies.js';
import { deviceAfter } from '../support/devices.js';
import { claimsOf, PASSWORD } from '../support/http.js';
import { POSTGRES, startPostgres } from '../support/postgres.js';
import { newProofKey } from '../support/proofs.js';
import { findProgram } from '../support/programs.js';

const folder = join(import.meta.dirname, 'fixtures', process.argv[2]);
const save = (name, value) => writeFileSync(join(folder, name), `${JSON.stringify(value, null, 2)}\n`);
const teardowns = [];
const t = { teardown: (step) => teardowns.push(step) };

async function browserEntry(url) {
  const browser = await chromium.launch({
    executablePath: process.env.TEST_CHROMIUM ?? findProgram('chromium'),
  });
  const tab = await browser.newPage();
  await tab.goto(`${url}/.well-known/jwks.json`);
  const entry = await tab.evaluate(`import('/retoken.js')
    .then(({ createClient }) => createClient({ baseUrl: '${url}' }).login({ username: 'Zoë', password: '${PASSWORD}' }))
    .then(() => localStorage.getItem('retoken'))`);
  await browser.close();
  return entry;
}

/** The credentials that are no plain pair. */
async function others(started) {
  const { auth, api } = started;
  const signIn = (subject) => auth.cookies.issue({ subject, roles: ['support'] }, requestWith());
  const cookie = cookieIn(await signIn('agent'));
  const device = deviceAfter(await signIn('user-3'), api);
  await device.register();
  await verdictOn(auth, device.both());
  const key = newProofKey();
  const acting = { actor: await verdictOn(auth, cookie), subject: 'user-1', reason: 'ticket 7' };
  return {
    cookie,
    device: { long: device.long, both: device.both() },
    bound: await auth.issue({ subject: 'user-4', jkt: key.jkt }),
    apiToken: (await auth.apiTokens.create({ subject: 'user-1', name: 'export', scopes: ['read'] })).token,
    acting: await auth.impersonate(acting),
    resetToken: await auth.users.resetToken('locked'),
  };
}

/** Leaves something of every kind in a store, and gives the tokens that go with it. */
async function fill(options) {
  const started = await startApp(t, { ...options, sessionCookie: 'bound', dpop: 'on' });
  const { auth, api, clock, parts } = started;
  const earlierEpoch = await api.register('Zoë');
  await auth.revoke({ all: true });
  await editAccount(started, claimsOf((await api.register('locked')).access_token).sub, { locked: true });

  const outdated = await api.login('Zoë');
  await editAccount(started, claimsOf(outdated.access_token).sub, {
    roles: ['support'],
    claims: { plan: 'pro' },
  });
  const [ended, tokenRevoked, used] = [
    await api.login('Zoë'),
    await api.login('Zoë'),
    await api.login('Zoë'),
  ];
  await api.invalidate(ended.access_token);
  await api.invalidate(tokenRevoked.access_token, 'token');
  const successor = (await api.refresh(used.refresh_token, 'retry-key')).body;

  await rotateKey(parts, { actor: 'test' });
  const elsewhere = await auth.issue({ subject: 'user-1', roles: ['payer'], claims: { tenant: 7 } });
  const short = await auth.issue({ subject: 'user-2', username: 'Short', idleTtl: '20m', remember: false });
  await auth.updateSession(short.session_id, { claims: { org: 'north' } });
  const [entry, more] = [await browserEntry(api.url), await others(started)];
  await auth.close();
  return {
    writtenAt: clock(),
    password: PASSWORD,
    entry,
    more,
    pairs: { earlierEpoch, outdated, ended, tokenRevoked, used, successor, elsewhere, short },
  };
}

mkdirSync(dirname(folder), { recursive: true });
mkdirSync(folder);
save('sqlite.json', await fill({ dataDir: folder }));

const postgres = await startPostgres();
const secret = readFileSync(join(folder, 'secret'), 'utf8').trim();
save('postgres.json', await fill({ databaseUrl: postgres.url, secret, issuer: 'retoken' }));
const pgDump = join(dirname(realpathSync(POSTGRES)), 'pg_dump');
const dump = execFileSync(pgDump, ['--inserts', '--no-owner', postgres.url], { encoding: 'utf8' });
// Without comments, and without the commands that only psql knows.
writeFileSync(
  join(folder, 'postgres.sql'),
  dump
    .replace(/^(--( .*)?|\\.*)\n/gm, '')
    .replace(/\n{3,}/g, '\n\n')
    .trimStart(),
);

await postgres.stop();
for (const step of teardowns.toReversed()) await step();
