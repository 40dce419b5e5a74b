import { availableParallelism } from 'node:os';

const { TEST_QUICK } = process.env;

export default {
  files: [TEST_QUICK ? `${TEST_QUICK}/*.js` : 'test/**/*.test.js'],
  // Processes rather than threads: tests load native modules, send signals and change the environment.
  workerThreads: false,
  // More than there are cores, since many tests wait. Not many more, since some go by the real clock.
  concurrency: availableParallelism() + 1,
  timeout: '5m',
};
