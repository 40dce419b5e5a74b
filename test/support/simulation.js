// What the seeded simulations share.

/** Numbers that depend on the seed alone. */
export function randomFrom(seed) {
  let state = Math.imul(seed, 0x9e3779b1) + 1;
  function next() {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    return (Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) >>> 0) / 2 ** 32;
  }
  return {
    between: (low, high) => low + next() * (high - low),
    chance: (share) => next() < share,
    pick: (list) => list[Math.floor(next() * list.length)],
  };
}

/** Simulated time. `settled` resolves once all that a task has set off in real time is over. */
export function createTimeline(settled) {
  /** The next comes last. */
  const agenda = [];

  const timeline = {
    now: 0,
    /** Returns the function that cancels it. */
    after(delay, run) {
      const item = { at: timeline.now + delay, run };
      let place = agenda.length;
      while (place > 0 && agenda[place - 1].at <= item.at) place--;
      agenda.splice(place, 0, item);
      return () => (item.run = undefined);
    },
    async runFor(duration) {
      const end = timeline.now + duration;
      await settled();
      while (agenda.at(-1)?.at <= end) {
        const { at, run } = agenda.pop();
        timeline.now = at;
        if (!run) continue;
        run();
        await settled();
      }
      timeline.now = end;
    },
  };
  return timeline;
}
