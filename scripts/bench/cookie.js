// Two servers run on one core at the same moment, so that noise hits both alike. Each is rated by its own processor time.
import { execFileSync } from 'node:child_process';
import { createRetoken } from '../../dist/index.js';
import { timesInTurn } from '../../test/support/http.js';
import { startRedis } from '../../test/support/redis.js';
import { printTable, spread } from './report.js';
import { busyTimeOf, CONNECTIONS, inScratch, load, startServer, stopAll, writeLines } from './rig.js';

const SESSIONS = 1000;
/** Launches differ by more than rounds do. */
const LAUNCHES = Number(process.env.BENCH_LAUNCHES ?? 6);
const ROUND_SECONDS = Number(process.env.BENCH_SECONDS ?? 3);
const ROUNDS = 2;
/** V8 needs many requests to reach its pace. A slow peer would take too long over as many. */
const WARM_UP = { requests: Number(process.env.BENCH_WARM_UP ?? 30_000), rounds: 4 };
const signingKey = 'the-shared-signing-key-of-the-benchmark';

const cookieIn = (setCookie) => setCookie.split(';')[0];

async function fillWithBoth() {
  const options = { dataDir: inScratch('cookie'), accessTtl: '2h' };
  const auth = await createRetoken({ ...options, sessionCookie: 'on' });
  const user = (n) => ({ subject: `user-${n}`, roles: ['customer'] });
  const tokens = await timesInTurn(
    SESSIONS,
    async (n) => `Bearer ${(await auth.issue(user(n))).access_token}`,
  );
  const cookies = await timesInTurn(SESSIONS, async (n) => {
    const { headers } = await auth.cookies.issue(user(n), new Headers({ Host: 'app.example.com' }));
    return cookieIn(new Map(headers).get('Set-Cookie'));
  });
  await auth.close();
  return {
    options,
    tokens: writeLines('cookie-tokens', tokens),
    cookies: writeLines('cookie-cookies', cookies),
  };
}

async function logInAt({ api }) {
  const logIn = async (n) => cookieIn((await api.post(`/login/user-${n}`)).headers.get('Set-Cookie'));
  return writeLines('express-session', await timesInTurn(SESSIONS, logIn));
}

/** Each contender has a `config` for servers/signed-in.js, and `fileFor` its server. `helpers` are processes whose time counts too. */
async function launchTogether(contenders) {
  const running = [];
  try {
    for (const { config, header = 'Cookie', fileFor, helpers = [] } of contenders) {
      const server = await startServer('signed-in', config);
      const entry = { server, processes: [server, ...helpers], answered: 0 };
      running.push(entry);
      if ((await server.api.get('/')).status !== 401) throw new Error(`${config.sessions} lets anyone in.`);
      entry.args = [await fileFor(server), header];
    }
    const round = () => Promise.all(running.map(rateOf));
    const isCold = ({ answered }) => answered < WARM_UP.requests;
    for (let n = 0; n < WARM_UP.rounds && running.some(isCold); n++) await round();
    return await timesInTurn(ROUNDS, round);
  } finally {
    await stopAll(running.map(({ server }) => server));
  }
}

async function rateOf(entry) {
  const { server, processes, args } = entry;
  const busyTime = () => processes.reduce((sum, each) => sum + busyTimeOf(each), 0);
  const before = busyTime();
  const { requests } = await load(server.url, 'user', args, CONNECTIONS, ROUND_SECONDS);
  entry.answered += requests;
  return (requests / (busyTime() - before)) * 1000;
}

/** The two take turns at starting first. */
async function duel(one, other, launches) {
  const rounds = await timesInTurn(launches, async (n) => {
    const inOrder = (pair) => (n % 2 === 0 ? pair : pair.toReversed());
    return (await launchTogether(inOrder([one, other]))).map(inOrder);
  });
  return rounds.flat();
}

export async function cookie() {
  const { options, tokens, cookies } = await fillWithBoth();
  const ours = (framework, sessionCookie, file, header) => ({
    config: { sessions: 'retoken', framework, options: { ...options, sessionCookie } },
    fileFor: () => file,
    header,
  });
  const [byCookie, byToken] = [ours('koa', 'on', cookies), ours('koa', 'on', tokens, 'Authorization')];
  const cookieFile = inScratch('better-auth');
  const betterAuth = (cookieCache) => ({
    config: { sessions: 'better-auth', framework: 'koa', signingKey, cookieFile, cookieCache },
    fileFor: () => cookieFile,
  });

  const redis = await startRedis();
  const rows = [];
  try {
    execFileSync('taskset', ['-a', '-p', '-c', '1', String(redis.pid())]);
    const expressSession = {
      config: { sessions: 'express-session', framework: 'express', signingKey, redisUrl: redis.url },
      fileFor: logInAt,
      helpers: [{ child: { pid: redis.pid() } }],
    };
    // The peers are too far off for a launch's luck to matter.
    for (const [name, one, other, launches = 1] of [
      ['Koa: cookie | bearer token', byCookie, byToken, LAUNCHES],
      [
        'Koa: cookie | bearer token, with the cookie off',
        byCookie,
        ours('koa', 'off', tokens, 'Authorization'),
        LAUNCHES,
      ],
      ['Koa: bearer token | the same, as a check of the method', byToken, byToken, LAUNCHES],
      [
        "Express: cookie | express-session, with Redis's time",
        ours('express', 'on', cookies),
        expressSession,
      ],
      ['Koa: cookie | Better Auth, on SQLite', byCookie, betterAuth(false)],
      [
        'Koa: cookie | Better Auth, with its cookie cache, which misses a logout for up to 5 minutes',
        byCookie,
        betterAuth(true),
      ],
    ]) {
      const rounds = await duel(one, other, launches);
      const columns = [([first]) => first, ([, second]) => second, ([first, second]) => first / second];
      rows.push([name, ...columns.map((valueOf) => spread(rounds.map(valueOf)))]);
    }
  } finally {
    await redis.kill();
  }
  printTable(
    `Session cookie: requests for each second of processor time, in rounds of ${ROUND_SECONDS} s`,
    ['Retoken', 'Against', 'The first', 'The second', 'First ÷ second'],
    rows,
  );
}
