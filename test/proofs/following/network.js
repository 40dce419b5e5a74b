// One process's connections to the simulated database, or a verifier's to the service.

const TIME_LIMIT = 2000;

/**
 * `faults` counts the hazards that are in force:
 * - `silent`: packets vanish.
 * - `refused`: the server is down, or is a standby, whose answers the store turns into failures.
 * - `full`: open connections work, and no new one is taken.
 * `slowness` lists round trips, of which the longest applies. `setLimit(limit, fire)` is the timer that gives up on a call.
 */
export function createNetwork(world, host, setLimit, handshakeTrips) {
  const { random } = world;
  const open = new Set();
  const network = {
    faults: { silent: 0, refused: 0, full: 0 },
    slowness: [],
    calls: 0,
    /** When a new connection was last tried in vain, while no open one was of use either. */
    failedAnewAt: -Infinity,
    /** Leaves the open connections hanging: `request` never arrives, `reply` never does, and `late` arrives too late. */
    spoil: (how) => open.forEach((connection) => (connection.spoilt ??= how)),
    /** The other side closes them, as a proxy does that is reloaded. */
    hangUp: () => open.clear(),
    call,
  };
  const { faults } = network;
  const oneWay = () => (Math.max(0, ...network.slowness) + random.between(0.2, 4)) / 2;

  /** Runs `work` at the database, as the store would: on an idle connection or a new one, with a limit on each step. */
  function call(work, anew = false) {
    network.calls++;
    return new Promise((resolve, reject) => {
      const idle = [...open].filter(({ isBusy }) => !isBusy);
      if (!anew && idle.length > 0) return send(idle.at(-1));

      const triedAt = world.now;
      function failAnew() {
        if (faults.silent || faults.refused || idle.every(({ spoilt }) => spoilt))
          network.failedAnewAt = Math.max(network.failedAnewAt, triedAt);
      }
      if (faults.silent || faults.refused || faults.full) failAnew();
      const answer = withLimit(() => {});
      if (faults.silent) return;
      if (faults.refused || faults.full) return answer(2 * oneWay(), () => reject(new Error('refused')));
      // The process must get round to each further step of the handshake, and the limit is for them all.
      const shake = (left) =>
        left > 0 ? host.receive(1.5, () => shake(left - 1)) : answer(2 * oneWay(), () => send({}, failAnew));
      shake(handshakeTrips - 1);

      /** Returns the function that delivers the answer, unless the limit has passed by then. */
      function withLimit(onSilence) {
        let isOver = false;
        const cancel = setLimit(TIME_LIMIT, () => {
          isOver = true;
          onSilence();
          reject(new Error('no answer'));
        });
        return (delay, then) => host.receive(delay, () => isOver || (cancel(), then()));
      }

      function send(connection, onFailure) {
        if (!anew) open.add(connection);
        connection.isBusy = true;
        const answer = withLimit(() => open.delete(connection));
        world.after(connection.spoilt === 'late' ? random.between(2000, 5000) : oneWay(), () => {
          if (faults.silent || faults.refused) onFailure?.();
          if (faults.silent || connection.spoilt === 'request') return;
          if (faults.refused)
            return answer(oneWay(), () => (open.delete(connection), reject(new Error('gone'))));
          const result = work(world.database);
          const reply = () =>
            connection.spoilt !== 'reply' &&
            answer(oneWay(), () => ((connection.isBusy = false), resolve(result)));
          if (result instanceof Promise) result.then(reply, reply);
          else reply();
        });
      }
    });
  }

  return network;
}
