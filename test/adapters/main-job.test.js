// The main job through a real app, at both ends of each framework's range.
import { join } from 'node:path';
import test from 'ava';
import pLimit from 'p-limit';
import { environment, whenListening } from '../support/command.js';
import { doMainJob, SHORT_LIFETIMES } from '../support/main-job.js';
import { commandOn } from '../support/operator.js';
import { launch } from '../support/programs.js';
import { forThisNode, RANGES } from './versions.js';

/** The jobs wait side by side, but a crowd of starts would make those that have begun miss their times. */
const inTurn = pLimit(1);

for (const name of forThisNode(RANGES.flatMap(({ from, to }) => [from, to]))) {
  test(`${name}: log in, slide, refresh, revoke`, async (t) => {
    const { store, folder, run } = commandOn(t);

    async function serve(settings) {
      const env = environment({ ...store, ...SHORT_LIFETIMES, registration: 'open', ...settings });
      const app = launch(process.execPath, [join(import.meta.dirname, 'host-app.js'), name], {
        cwd: folder,
        env,
      });
      t.teardown(() => app.kill());
      const { api, kill } = await whenListening(app);
      // The app's own route, so that the adapter's guard judges the token.
      return { kill, api: { ...api, me: (token) => api.get('/orders', token) } };
    }

    await doMainJob(t, {
      serve: (settings) => inTurn(serve, settings),
      revoke: (args) => inTurn(run, ['revoke', ...args]),
    });
  });
}
