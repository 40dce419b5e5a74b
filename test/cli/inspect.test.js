import test from 'ava';
import { createClock } from '../support/app.js';
import { claimsOf, headerOf } from '../support/http.js';
import { appAndCommand } from '../support/operator.js';
import { testEachStore } from '../support/stores.js';

/** The command has the real clock, so the app starts in the past. */
const minutesAgo = (minutes) => ({ clock: createClock(Math.floor(Date.now() / 1000 - minutes * 60) * 1000) });

test.serial('a good token is shown with its key and session, however it was copied', async (t) => {
  const { api, run } = await appAndCommand(t);
  const { access_token: token, session_id } = await api.register();

  const { code, stdout } = await run(['inspect', token]);
  t.is(code, 0);
  t.regex(stdout, /^This access token would be accepted\.\nIt expires at 20/);
  for (const fact of [`key ${headerOf(token).kid} (signing)`, session_id, '"demo"'])
    t.true(stdout.includes(fact), fact);

  t.like(await run(['inspect', 'bearer', token]), { stdout });
  const wrapped = `Authorization: Bearer "${token.slice(0, 80)}\r\n${token.slice(80)}"\r\n`;
  t.like(await run(['inspect'], { input: Buffer.from(`\ufeff${wrapped}`, 'utf16le') }), { stdout });
});

test.serial('an expired token is told from one in grace, and inspecting changes nothing', async (t) => {
  const { api, auth, clock, json, rows } = await appAndCommand(t, undefined, {}, minutesAgo(120));
  const old = await auth.issue({ subject: 'user-1' });
  clock.advance('90m');
  const inGrace = await auth.issue({ subject: 'user-2' });
  const used = await auth.issue({ subject: 'user-3' });
  const { body: successor } = await api.refresh(used.refresh_token);
  const state = () => Promise.all(['sessions', 'events', 'revocations'].map(rows));
  const before = await state();

  const expiry = new Date(claimsOf(old.access_token).exp * 1000).toISOString();
  t.like(await json('inspect', old.access_token), {
    accepted: false,
    error: 'token_expired',
    why: `It expired at ${expiry}. It is past its grace.`,
  });
  for (const [token, error, why] of [
    [inGrace.access_token, null, /in grace.*renewed/],
    [used.access_token, 'token_expired', /cannot be renewed/],
    [used.refresh_token, 'invalid_grant', /would end its session as stolen/],
    [successor.refresh_token, null, /unused/],
  ]) {
    const explanation = await json('inspect', token);
    t.like(explanation, { accepted: error === null, error });
    t.regex(explanation.why, why);
  }
  t.deepEqual(await state(), before);
});

testEachStore('a revoked token names who revoked it and why', async (t, store) => {
  const { api, auth, run, json } = await appAndCommand(t, store, { reuseWindow: 0 });
  const [ended, alone, stolen, rest] = await Promise.all(
    ['ended', 'alone', 'stolen', 'rest'].map((subject) => auth.issue({ subject })),
  );
  await run(['revoke', '--user', 'ended', '--reason', 'lost laptop']);
  await api.invalidate(alone.access_token, 'token');
  await api.refresh(stolen.refresh_token);
  await api.refresh(stolen.refresh_token);

  t.regex(
    (await run(['inspect', ended.access_token])).stdout,
    /refused \(token_revoked\).*by command.*lost laptop/s,
  );
  t.like(await json('inspect', ended.refresh_token), { accepted: false, event: { reason: 'lost laptop' } });
  t.like(await json('inspect', alone.access_token), {
    error: 'token_revoked',
    event: { type: 'token_revoked' },
  });
  t.like(await json('inspect', stolen.access_token), { event: { type: 'theft_detected', ip: '127.0.0.1' } });

  await run(['keys', 'revoke', headerOf(rest.access_token).kid]);
  t.like(await json('inspect', rest.access_token), {
    key: { state: 'revoked' },
    event: { type: 'key_revoked' },
  });
  await auth.revoke({ all: true });
  t.like(await json('inspect', rest.refresh_token), { accepted: false, event: { type: 'everyone_revoked' } });
});

test.serial('a token that was retired after its renewal says so', async (t) => {
  const { api, clock, json } = await appAndCommand(t, undefined, { retireAfter: '10s' }, minutesAgo(15));
  const { access_token } = await api.register();
  clock.advance('11m');
  t.truthy((await api.get('/', access_token)).renewal);
  const { error, why } = await json('inspect', access_token);
  t.is(error, 'token_revoked');
  t.regex(why, /retired at .*RETOKEN_RETIRE_AFTER/);
});

test.serial(
  'a forged token is refused, and its claims are marked and cannot drive the terminal',
  async (t) => {
    const { api, run, json } = await appAndCommand(t);
    const pair = await api.register();
    const [header, , signature] = pair.access_token.split('.');
    const claims = JSON.stringify({ ...claimsOf(pair.access_token), '\x1b[2J': '\x9b2J' });

    const { stdout } = await run([
      'inspect',
      `${header}.${Buffer.from(claims).toString('base64url')}.${signature}`,
    ]);
    t.regex(stdout, /refused \(token_invalid\).*signature does not match.*anyone could have written/s);
    t.notRegex(stdout, /[^\P{Cc}\n]/u);
    t.like(await json('inspect', pair.refresh_token.replace('.1.', '.2.')), {
      accepted: false,
      why: 'It is forged or altered.',
      session: null,
    });
  },
);
