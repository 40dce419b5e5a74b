// What plain `npm test` leaves to `npm test -- --all`. A test that it leaves out is not declared, so it is not skipped.

/** Set by scripts/test.js. Without it, as for a file that is named, everything runs. */
export const IS_QUICK = Boolean(process.env.TEST_QUICK);

/** `onlyWithAll(test)(title, run)` declares a slow test. `testWith`, for one that needs a program, does this itself. */
export const onlyWithAll = (declare) => (IS_QUICK ? () => {} : declare);

/** A number of seeds or rounds, or a bound that goes with it. */
export const rounds = ({ quick, all }) => (IS_QUICK ? quick : all);

/** The files below test/ that are left out whole: they are slow, start many processes, or need git, a shell or the npm registry. */
export const FILES_ONLY_WITH_ALL = [
  'accounts/many-addresses',
  'adapters/main-job',
  'docs/jest',
  'e2e/clocks',
  'e2e/crash',
  'e2e/package',
  'e2e/sockets',
  'e2e/verifiers',
  'examples/envelope',
  'examples/reports',
  'examples/script',
  'examples/sessions',
  'library/bundled',
  'library/types',
  'proofs/except',
  'release/building',
  'release/dependencies',
  'release/programs',
  'server/logs',
  'store/faults',
];
