export default {
  files: ['scripts/mutation/suite.js'],
  match: ['!*[postgres]', '!*command*'],
  failFast: true,
  workerThreads: false,
};
