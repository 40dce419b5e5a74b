import { IS_QUICK } from './test/support/quick.js';

export default {
  files: ['test/**/*.test.js'],
  // Processes rather than threads: tests load native modules, send signals and change the environment.
  workerThreads: false,
  concurrency: 3,
  // The files of the quick run end too soon for V8's optimizer to repay its cost.
  nodeArguments: IS_QUICK ? ['--no-opt', '--require=./test/support/no-source-maps.cjs'] : [],
  timeout: '5m',
};
