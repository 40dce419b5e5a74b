import { keepTicksFast } from '../../../dist/server/ticks.js';

// As `retoken serve` does. Otherwise a contender's rate depends on whether it has idled before its turn.
keepTicksFast();

export const config = JSON.parse(process.argv[2]);

/** Serves on a free loopback port, and says where. */
export function listen(app) {
  const server = app.listen(0, '127.0.0.1', () =>
    console.log(`listening on http://127.0.0.1:${server.address().port}`),
  );
}
