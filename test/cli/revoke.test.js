import test from 'ava';
import { SERVICE_KEY } from '../support/app.js';
import { claimsOf, PASSWORD, times } from '../support/http.js';
import { appAndCommand, testOnTerminal } from '../support/operator.js';
import { testEachStore } from '../support/stores.js';

const statusesOf = (api, ...pairs) =>
  Promise.all(pairs.map(async (pair) => (await api.me(pair.access_token)).status));

testEachStore(
  'a revoked user is refused when the command returns, and the event says why',
  async (t, store) => {
    const { api, run, rows } = await appAndCommand(t, store);
    const pairs = [await api.register('Zoë'), await api.login('Zoë'), await api.register('other')];

    const done = await run(['revoke', '--user', ' ZOË ', '--reason', 'lost laptop']);
    t.like(done, { code: 0, stdout: 'Revoked 2 sessions.\n', stderr: '' });
    t.deepEqual(await statusesOf(api, ...pairs), [401, 401, 200]);
    const event = (await rows('events')).find(({ type }) => type === 'session_ended');
    t.like(event, { username: 'Zoë', reason: 'lost laptop' });
    t.regex(event.actor, /^command/);
  },
);

test.serial('a dry run counts what each kind of target would end, and the real run ends it', async (t) => {
  const { api, auth, json, rows } = await appAndCommand(t);
  const pairs = await times(5, (n) => auth.issue({ subject: `user-${Math.min(n, 3)}` }));
  const targets = [
    [['--session', pairs[0].session_id], 1],
    [['--token', `Bearer ${pairs[1].access_token}`], 1],
    [['--token', pairs[2].refresh_token], 1],
    [['--subject', 'user-3'], 2],
  ];

  for (const [args, revoked] of [...targets, [['--all'], 5]])
    t.deepEqual(await json('revoke', ...args, '--dry-run'), { revoked, dry_run: true });
  t.is((await rows('sessions')).length, 5);

  for (const [args, revoked] of targets) t.deepEqual(await json('revoke', ...args), { revoked });
  t.deepEqual(await statusesOf(api, ...pairs), [401, 401, 401, 401, 401]);
});

test.serial('a mistyped name is a failure, and revoking again is not', async (t) => {
  const { auth, run, json } = await appAndCommand(t);
  const pair = await auth.issue({ subject: 'user-1' });
  t.is((await run(['revoke', '--token', '-'], { input: `${pair.access_token}\r\n` })).code, 0);

  for (const [name, known] of [
    ['user', 'user-1'],
    ['subject', 'user-1'],
    ['session', pair.session_id],
  ]) {
    t.deepEqual(await json('revoke', `--${name}`, known), { revoked: 0 });
    const { code, stderr } = await run(['revoke', `--${name}`, 'typo']);
    t.is(code, 1);
    t.regex(stderr, new RegExp(`^error: There is no ${name} "typo".*\n$`));
  }
});

testEachStore(
  'unknown, ambiguous and unreadable lines of a file do not stop the others',
  async (t, store) => {
    const { api, auth, run, file } = await appAndCommand(t, store);
    const pairs = [
      await api.register('demo'),
      await auth.issue({ subject: 'user-1' }),
      await api.register('twin'),
      await auth.issue({ subject: 'twin' }),
    ];
    await api.invalidate((await auth.issue({ subject: 'gone' })).access_token);
    const list = file(
      'list.csv',
      'Leak\nId;User Name\n1;typo\n2;twin\n3;\n4;demo\n5;DEMO\n6;user-1\n7;gone\n',
    );

    const dry = await run(['revoke', '--file', list, '--dry-run']);
    t.like(dry, {
      code: 1,
      stdout: 'demo: 1 session\nuser-1: 1 session\ngone: 0 sessions\nWould revoke 2 sessions of 3 users.\n',
    });
    t.regex(dry.stderr, /list\.csv, line 3: There is no user "typo"/);
    t.deepEqual(await statusesOf(api, ...pairs), [200, 200, 200, 200]);

    const { code, stdout } = await run(['revoke', '--file', list, '--json']);
    const { revoked, failed } = JSON.parse(stdout);
    t.deepEqual([code, revoked], [1, 2]);
    t.deepEqual(
      failed.map(({ line, error }) => `${line} ${error}`),
      ['3 not_found', '4 ambiguous', '5 unreadable'],
    );
    t.deepEqual(await statusesOf(api, ...pairs), [401, 401, 200, 200]);
  },
);

test.serial('a file finds users kept elsewhere by login name, even one named like a header', async (t) => {
  const authenticate = ({ username }) => ({ subject: `id-of-${username}` });
  const { api, run, rows } = await appAndCommand(t, undefined, { authenticate });
  const pairs = [await api.login('demo', PASSWORD), await api.login('user'), await api.login('last')];

  const done = await run(['revoke', '--file', '-', '--reason', 'leak'], {
    input: '# leak\nDemo\nuser\nlast',
  });
  t.like(done, { code: 0, stderr: 'Skipping line 1 as a heading: # leak\n' });
  t.deepEqual(await statusesOf(api, ...pairs), [401, 401, 401]);
  t.is((await rows('events')).filter(({ reason }) => reason === 'leak').length, 3);
});

test.serial('a renamed account is found by its old name, but a name of two people is refused', async (t) => {
  const { api, auth, run, json } = await appAndCommand(t);
  const pairs = [
    await api.register('old'),
    await api.register('twin'),
    await auth.issue({ subject: 'twin' }),
  ];
  const path = `/admin/users/${claimsOf(pairs[0].access_token).sub}`;
  t.is((await api.send('PATCH', path, { token: SERVICE_KEY, json: { username: 'new' } })).status, 200);

  t.deepEqual(await json('revoke', '--user', 'old'), { revoked: 1 });
  const { code, stderr } = await run(['revoke', '--user', 'twin']);
  t.is(code, 1);
  t.regex(stderr, /ambiguous.*--subject/);
  t.deepEqual(await statusesOf(api, ...pairs), [401, 200, 200]);
});

testEachStore('ten thousand users are revoked in a few commits', async (t, store) => {
  const { api, auth, parts, json, file, rows } = await appAndCommand(t, store);
  const last = await auth.issue({ subject: 'user-9999' });
  const [model] = await rows('sessions');
  const subjects = Array.from({ length: 10_000 }, (_, n) => `user-${n}`);
  for (let from = 0; from < 9999; from += 303) {
    const copies = subjects.slice(from, from + 303).map((subject) => ({ ...model, id: subject, subject }));
    await parts.store.write((db) => db('retoken_sessions').insert(copies), 'bulk');
  }

  t.like(await json('revoke', '--file', file('list.txt', subjects.join('\n'))), { revoked: 10_000 });
  t.deepEqual(await statusesOf(api, last), [401]);
  t.deepEqual(await rows('sessions'), []);
  const ended = (await rows('events')).filter(({ type }) => type === 'session_ended');
  t.is(new Set(ended.map(({ at }) => at)).size, 5);
});

test.serial('without a terminal, --all needs --yes', async (t) => {
  const { api, run } = await appAndCommand(t);
  const pair = await api.register();
  t.like(await run(['revoke', '--all'], { input: 'yes\n' }), {
    code: 2,
    stderr: 'error: --all signs everyone out. Add --yes to confirm.\n',
  });
  t.deepEqual(await statusesOf(api, pair), [200]);
  t.like(await run(['revoke', '--all', '--yes']), { code: 0, stdout: 'Revoked 1 session.\n' });
  t.deepEqual(await statusesOf(api, pair), [401]);
});

testOnTerminal('on a terminal, --all asks first, and only a yes counts', async (t) => {
  const { api, onTerminal } = await appAndCommand(t);
  const pair = await api.register();
  for (const keys of ['\r', 'no\r', '\x03'])
    t.like(await onTerminal(['revoke', '--all'], ['(1 session)? [y/N]', keys]), { code: 1 });
  t.deepEqual(await statusesOf(api, pair), [200]);

  t.like(await onTerminal(['revoke', '--all'], ['[y/N]', 'y\r']), { code: 0 });
  t.deepEqual(await statusesOf(api, pair), [401]);
});

testOnTerminal('a terminal is shown the progress through a file', async (t) => {
  const { api, file, onTerminal } = await appAndCommand(t);
  await api.register();
  const { screen } = await onTerminal(['revoke', '--file', file('list.txt', 'demo')]);
  t.regex(screen, /users: 0 of 1.*users: 1 of 1.*Revoked 1 session of 1 user/s);
});
