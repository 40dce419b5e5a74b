export default {
  files: [`scripts/mutation/suites/${process.env.MUTATION_GROUP}.js`],
  match: ['!*[postgres]', '!*command*'],
  failFast: true,
  workerThreads: false,
};
