// What plain `npm test` leaves to `npm test -- --all`. A test that it leaves out is not declared, so it is not skipped.

/** Set by scripts/test.js. Without it, as for a file that is named, everything runs. */
export const IS_QUICK = Boolean(process.env.TEST_QUICK);

/** `onlyWithAll(test)(title, run)` declares a slow test. `testWith`, for one that needs a program, does this itself. */
export const onlyWithAll = (declare) => (IS_QUICK ? () => {} : declare);

/** A number of seeds or rounds. */
export const rounds = ({ quick, all }) => (IS_QUICK ? quick : all);

/** The files below test/ that are left out whole. AVA fails a file that declares no test, so each of those is here. */
export const FILES_ONLY_WITH_ALL = [
  'accounts/redis-faults',
  'adapters/main-job',
  'browser/{accidents,cache,cookie-storage,fetch,firefox,managing,optional,releases,service,session,tabs}',
  'cli/long-log',
  'docs/{examples,jest,tutorial}',
  'e2e/{busy-verifier,clocks,connections,failover,outage,package,read-splitting,upgrade}',
  'examples/{express,sessions-page}',
  'release/building',
  'revocation/redis',
  'server/{authorize-dialog,proxies}',
  'store/{exposure,postgres}',
];
