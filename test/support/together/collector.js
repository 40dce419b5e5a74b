// Stands for AVA in the files that folder.js loads, and keeps what they declare.
export const collected = { tests: [], cleanups: [] };

const test = (title, run) => void collected.tests.push({ title, run });

export default Object.assign(test, {
  serial: test,
  after: { always: (cleanup) => void collected.cleanups.push(cleanup) },
});
