// `npm run test:mutation -- [GROUP…]`. A group may be narrowed to files or lines: `login=src/accounts/login.ts:40-60`.
import { Stryker } from '@stryker-mutator/core';
import { GROUPS, patternOf } from './groups.js';

const wanted = (process.argv.length > 2 ? process.argv.slice(2) : Object.keys(GROUPS)).map((word) => {
  const [group, files] = word.split('=');
  if (!Object.hasOwn(GROUPS, group))
    throw new Error(`There is no group "${group}". Choose from ${Object.keys(GROUPS).join(', ')}.`);
  return { group, mutate: (files?.split(',') ?? GROUPS[group]).map(patternOf) };
});

for (const { group, mutate } of wanted) {
  process.env.MUTATION_GROUP = group;
  await new Stryker({
    mutate,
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
  }).runMutationTest();
}
