import { execFileSync } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { refreshesOf } from './refresh.js';
import { figure, printRates, printTable, spread } from './report.js';
import {
  inScratch,
  interleave,
  load,
  peakMemoryOf,
  SERVICE_KEY,
  startService,
  stopAll,
  timed,
} from './rig.js';
import { fillStore } from './stores.js';

const [SMALL, LARGE] = [100_000, 1_000_000];
const COPIES = 5;
const nameOf = (live) => `${figure(live)} sessions`;

export async function scale() {
  const stores = [
    await fillStore('small', { live: SMALL, tokens: [1000] }),
    await fillStore('large', { live: LARGE, tokens: [1000] }),
  ];
  const [small, large] = [await startService(stores[0].options), await startService(stores[1].options)];
  const checksOf =
    ({ url }, { files }) =>
    () =>
      load(`${url}/auth/me`, 'get', [files[1000], 'Authorization']);

  const checks = await interleave({
    [nameOf(SMALL)]: checksOf(small, stores[0]),
    [nameOf(LARGE)]: checksOf(large, stores[1]),
  });
  printRates('GET /auth/me, by the size of the store', checks, nameOf(SMALL));
  const refreshes = await interleave({
    [nameOf(SMALL)]: refreshesOf(small),
    [nameOf(LARGE)]: refreshesOf(large),
  });
  printRates('Refresh, by the size of the store', refreshes, nameOf(SMALL));
  const memory = peakMemoryOf(large);
  await stopAll([small, large]);

  const rounds = [];
  for (let round = 0; round < COPIES; round++)
    rounds.push(await startAndRevoke(stores[1].options.dataDir, round));
  printTable(
    `With ${nameOf(LARGE)}`,
    ['', 'Measured'],
    [
      ['Peak resident memory under the loads above, MB', figure(memory)],
      ...Object.keys(rounds[0]).map((step) => [`${step}, ms`, spread(rounds.map((round) => round[step]))]),
    ],
  );
}

/** On a copy of the store, since revoking everyone can be done only once. */
async function startAndRevoke(original, round) {
  const dataDir = inScratch('copy');
  cpSync(original, dataDir, { recursive: true });
  // Otherwise the first commit would also wait for the copy to reach the disk.
  execFileSync('sync');

  let service;
  async function revoke(request, least) {
    const { body } = await service.api.post('/admin/revoke', request, { token: SERVICE_KEY });
    if (!(body.revoked >= least)) throw new Error(`Revoked too little: ${JSON.stringify(body)}`);
  }
  const times = {
    'From launch to ready': await timed(async () => {
      service = await startService({ dataDir });
      if ((await service.api.get('/readyz')).status !== 200) throw new Error('The service is not ready.');
    }),
    'Revoking one user': await timed(() => revoke({ user: `other-${round + 1}` }, 1)),
    'Revoking everyone': await timed(() => revoke({ all: true }, LARGE - 1)),
  };
  await stopAll([service]);
  rmSync(dataDir, { recursive: true });
  return times;
}
