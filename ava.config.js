export default {
  files: ['test/**/*.test.js'],
  // Processes rather than threads: tests load native modules, send signals and change the environment.
  workerThreads: false,
  concurrency: 3,
  timeout: '5m',
};
