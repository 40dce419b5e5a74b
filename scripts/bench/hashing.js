import { times } from '../../test/support/http.js';
import { printTable, spread } from './report.js';
import { interleave, load, SECONDS, startService, stopAll } from './rig.js';
import { fillStore } from './stores.js';

const LOGINS_AT_ONCE = 8;

export async function hashing() {
  const { options, files } = await fillStore('hashing', { tokens: [1000] });
  const service = await startService({ ...options, registration: 'open' });
  await times(LOGINS_AT_ONCE, (n) => service.api.register(`account-${n}`));
  const gets = () => load(`${service.url}/auth/me`, 'get', [files[1000], 'Authorization']);

  async function getsAmidLogins() {
    let [logins, over] = [0, false];
    const [result] = await Promise.all([
      gets().finally(() => (over = true)),
      times(LOGINS_AT_ONCE, async (n) => {
        while (!over) await service.api.login(`account-${n}`).then(() => (logins += over ? 0 : 1));
      }),
    ]);
    return { ...result, logins: logins / SECONDS };
  }

  const results = await interleave({ 'No logins': gets, 'Logins flat out': getsAmidLogins }).finally(() =>
    stopAll([service]),
  );
  printTable(
    'GET /auth/me while passwords are hashed',
    ['', 'GETs per second', 'p99, ms', 'Logins per second'],
    Object.entries(results).map(([name, rounds]) => [
      name,
      ...['rate', 'p99', 'logins'].map((field) =>
        field in rounds[0] ? spread(rounds.map((round) => round[field])) : '',
      ),
    ]),
  );
}
