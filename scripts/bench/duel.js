// Two servers run on one core at the same moment, so that noise hits both alike. Each is rated by its own processor time.
import { timesInTurn } from '../../test/support/http.js';
import { printTable, spread } from './report.js';
import { busyTimeOf, CONNECTIONS, load, startServer, stopAll } from './rig.js';

/** Launches differ by more than rounds do. */
export const LAUNCHES = Number(process.env.BENCH_LAUNCHES ?? 6);
export const ROUND_SECONDS = Number(process.env.BENCH_SECONDS ?? 3);
const ROUNDS = 2;
/** V8 needs many requests to reach its pace. A slow peer would take too long over as many. */
const WARM_UP = { requests: Number(process.env.BENCH_WARM_UP ?? 30_000), rounds: 4 };

/**
 * Each contender has a `config` for servers/signed-in.js. `prepare(server)` gives the function that gives each round the name of
 * its wrk script, and that script's arguments. `helpers` are processes whose time counts too.
 */
async function launchTogether(contenders) {
  const running = [];
  try {
    for (const { config, prepare, helpers = [] } of contenders) {
      const server = await startServer('signed-in', config);
      const entry = { server, processes: [server, ...helpers], answered: 0 };
      running.push(entry);
      if ((await server.api.get('/')).status !== 401) throw new Error(`${config.sessions} lets anyone in.`);
      entry.nextLoad = await prepare(server);
    }
    // Both loads are made before either starts.
    const round = () =>
      Promise.all(running.map(({ nextLoad }) => nextLoad()).map((each, n) => rateOf(running[n], each)));
    const isCold = ({ answered }) => answered < WARM_UP.requests;
    for (let n = 0; n < WARM_UP.rounds && running.some(isCold); n++) await round();
    return await timesInTurn(ROUNDS, round);
  } finally {
    await stopAll(running.map(({ server }) => server));
  }
}

async function rateOf(entry, [script, ...args]) {
  const { server, processes } = entry;
  const busyTime = () => processes.reduce((sum, each) => sum + busyTimeOf(each), 0);
  const before = busyTime();
  const { requests } = await load(server.url, script, args, CONNECTIONS, ROUND_SECONDS);
  entry.answered += requests;
  return (requests / (busyTime() - before)) * 1000;
}

/** Each duel is `[name, one, other, launches]`. The two take turns at starting first. */
export async function printDuels(title, duels) {
  const rows = [];
  for (const [name, one, other, launches = 1] of duels) {
    const rounds = await timesInTurn(launches, async (n) => {
      const inOrder = (pair) => (n % 2 === 0 ? pair : pair.toReversed());
      return (await launchTogether(inOrder([one, other]))).map(inOrder);
    });
    const columns = [([first]) => first, ([, second]) => second, ([first, second]) => first / second];
    rows.push([name, ...columns.map((valueOf) => spread(rounds.flat().map(valueOf)))]);
  }
  printTable(
    `${title}: requests for each second of processor time, in rounds of ${ROUND_SECONDS} s`,
    ['Retoken', 'Against', 'The first', 'The second', 'First ÷ second'],
    rows,
  );
}

/** The load of each round: the lines of a file in turn, in one header. */
export const inTurn = (file, header) => () => ['user', file, header];
