// Simulated time, the story so far, and the door to the service.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createTimeline } from '../../support/simulation.js';
import { SECOND } from './history.js';

/** The generation of the newest refresh token in a text, or 0. */
export const generationIn = (text) =>
  Math.max(0, ...[...text.matchAll(/rt1\.[\da-f-]+\.(\d+)/g)].map(([, generation]) => Number(generation)));

/** `observe(message, reply)` sees all that the service answers. */
export function createWorld(service, observe) {
  const underWay = [];
  let serviceTime = 0;

  async function settled() {
    while (underWay.length > 0) await underWay.shift();
    await nextTurn();
  }

  const world = Object.assign(createTimeline(settled), {
    story: [],
    tell: (what) => world.story.push(`${(world.now / SECOND).toFixed(3).padStart(11)} s  ${what}`),
    /** Time stands still until this real work is done. */
    waitFor: (work) => void underWay.push(work),

    /** Brings the service's clock up to `time`. */
    catchUp(time = world.now) {
      service.auth.advance(`${time - serviceTime}ms`);
      serviceTime = time;
    },

    async serve(message) {
      const { sender, method, path, headers, body } = message;
      world.catchUp();
      const reply = await service.call({ method, path, headers, body });
      const token = path === '/auth/refresh' && generationIn(body + headers.cookie);
      const result = path === '/orders' && reply.status === 200 ? `as ${reply.body}` : reply.status;
      world.tell(`  ${method} ${path} from ${sender}${token ? ` with token ${token}` : ''}: ${result}`);
      observe(message, reply);
      return reply;
    },
  });
  return world;
}
