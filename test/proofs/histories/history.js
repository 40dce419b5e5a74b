// A history is plain data: a set-up and a list of steps. So it can be made from a seed, replayed and shortened.
import { randomFrom } from '../../support/simulation.js';

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const STEPS = 32;
/** Under `IDLE_TTL`, even if no request gets through. */
const LONGEST_HISTORY = 11 * DAY;

/** How often each act comes, on average. */
const ACTS = {
  read: 4,
  write: 3,
  burst: 3,
  token: 1,
  open: 3,
  close: 2,
  reload: 3,
  freeze: 2,
  offline: 2,
  clock: 2,
  fill: 1,
  kill: 1,
  trap: 8,
};

/** What a trap does to the next request for its path. */
const FATES = [
  ...['lose the request', 'lose the reply', 'delay the request', 'delay the reply', 'cut the reply short'],
  ...['answer in its place', 'replace the reply', 'close', 'freeze', 'kill'],
];

/** The acts that a plot puts among the others, in this order. */
const PLOTS = {
  'stays signed in': [],
  'is revoked': ['revoke'],
  'logs out': ['logout'],
  'makes way for another user': ['logout', 'login'],
  'is robbed': ['steal', 'use the loot', 'use the loot', 'use the loot'],
};

/** Gaps between steps. Most accidents need two things to happen within a second or a minute. */
const GAPS = [
  [1, SECOND],
  [1, SECOND],
  [SECOND, MINUTE],
  [SECOND, MINUTE],
  [MINUTE, HOUR],
  [HOUR, 3 * DAY],
];

export function invent(seed) {
  const { between, chance, pick } = randomFrom(seed);
  /** As many in each order of magnitude. */
  const spread = (least, most) => Math.round(Math.exp(between(Math.log(least), Math.log(most))));

  const storage = pick(['local', 'cookie']);
  const plot = chance(0.3) ? 'stays signed in' : pick(Object.keys(PLOTS));
  const setup = {
    plot,
    storage,
    routes: pick(['protected', 'optional']),
    // Cookies need HTTPS, where every browser has Web Locks.
    hasLocks: storage === 'cookie' || chance(0.6),
    // Release 1.0 has accidents of its own, so it takes part only where the question is who is kept out.
    hasOldTabs: ['is revoked', 'is robbed'].includes(plot) && chance(0.3),
    oneWay: spread(10, 2000),
    storageLag: spread(1, 100),
  };

  // Each history favours a few hazards, so that the rare ones meet too.
  const favour = (name, weight = 1) => Array(weight * pick([1, 1, 1, 6])).fill(name);
  const ownActs = Object.entries(ACTS).flatMap((entry) => favour(...entry));
  const ownFates = FATES.flatMap((fate) => favour(fate));

  const acts = Array.from({ length: STEPS }, () => pick(ownActs));
  let place = 0;
  for (const act of PLOTS[plot]) acts.splice((place = Math.ceil(between(place, acts.length))), 0, act);

  const paths = ['/auth/refresh', '/auth/refresh', '/auth/refresh', '/orders', '/orders', '/auth/me'];
  if (acts.includes('logout')) paths.push('/auth/invalidate', '/auth/invalidate', '/auth/invalidate');
  let timeLeft = LONGEST_HISTORY;
  const steps = acts.map((act) => {
    const wait = Math.min(spread(...pick(GAPS)), timeLeft);
    timeLeft -= wait;
    const trap = act === 'trap' && {
      fate: pick(ownFates),
      path: pick(paths),
      status: pick([200, 400, 401, 403, 429, 502, 503]),
    };
    const isLong = ['freeze', 'clock', 'fill'].includes(trap.fate ?? act);
    const length = spread(SECOND, isLong ? DAY : 10 * MINUTE);
    return { wait, act, ...trap, length, tab: pick([0, 1, 2, 3]), variant: chance(0.5) };
  });
  return { ...setup, steps };
}

/** The same history in a browser that has a key, with the hazards that a key brings. `binding` says from when the session is bound. */
export function withKey(history, seed, binding) {
  const { between, chance, pick } = randomFrom(-seed);
  // A refresh is now two requests, and a trap may let the first pass.
  let steps = history.steps.map((step) => ({ ...step, passes: pick([0, 1, 1]) }));
  const failure = () => ({ act: 'fail the key store', length: pick([100, 3 * SECOND, MINUTE]) });
  const resending = (path) => ({ act: 'trap', fate: 'send it twice', path, length: SECOND });
  for (const hazard of [failure(), failure(), resending('/orders'), resending('/auth/refresh')])
    steps = steps.toSpliced(between(0, steps.length), 0, {
      wait: 0,
      tab: 0,
      variant: chance(0.5),
      ...hazard,
    });
  // Release 1.0 cannot use a bound session.
  return { ...history, binding, takesKey: chance(0.6), hasOldTabs: false, steps };
}

/** Drops steps and waits for as long as `stillFails` says that the fault is there. */
export async function shrink(history, stillFails) {
  let { steps } = history;
  for (let before = Infinity; steps.length < before;) {
    before = steps.length;
    for (let index = before - 1; index >= 0; index--) {
      const [step, next] = steps.slice(index);
      const candidates = [
        steps.toSpliced(index, 1),
        next && steps.toSpliced(index, 2, { ...next, wait: step.wait + next.wait }),
        step.wait > 0 && steps.with(index, { ...step, wait: 0 }),
      ];
      for (const shorter of candidates.filter(Boolean)) {
        if (!(await stillFails({ ...history, steps: shorter }))) continue;
        steps = shorter;
        break;
      }
    }
  }
  return { ...history, steps };
}
