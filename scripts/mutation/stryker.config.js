export default {
  // The code that decides whether to accept an access token or a refresh.
  mutate: [
    'src/sessions/{rules,check,examine,confirm,renew,refresh}.ts',
    'src/tokens/{access-token,refresh-token,token-cache}.ts',
    'src/revocation/{cache,entries}.ts',
  ],
  // Nearly all strings there are messages, which the tests do not spell out.
  mutator: { excludedMutations: ['StringLiteral'] },
  buildCommand: 'npm run build',
  testRunner: 'command',
  commandRunner: {
    command: 'node node_modules/ava/entrypoints/cli.mjs --config scripts/mutation/ava.config.js',
  },
  ignorePatterns: ['/data', '/dist', '/docs', '/scripts/bench'],
  reporters: ['clear-text', 'progress-append-only'],
  clearTextReporter: { reportTests: false },
  concurrency: 2,
  // A mutant that times out counts as noticed, so a busy machine must not be able to cause that.
  timeoutMS: 30_000,
};
