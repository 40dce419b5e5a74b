// The ends of each range are what they are meant to be. npm picks an older release if the newest wants a newer Node.
import test from 'ava';
import { read } from '../support/manual.js';
import { NEWEST_NODE, versionOfNewestNode } from '../support/newest-node.js';
import { launch } from '../support/programs.js';
import { onlyWithAll } from '../support/quick.js';
import { testWith } from '../support/skipping.js';
import { RANGES, VERSIONS } from './versions.js';

/** `{koa: '2.0.0', …}`, from what is installed. */
const installedFor = (host) =>
  Object.fromEntries(
    VERSIONS[host]
      .map((alias) => JSON.parse(read(`node_modules/${alias}/package.json`)))
      .map(({ name, version }) => [name, version]),
  );

for (const { from, to, oldest } of RANGES) {
  const names = Object.keys(oldest);

  test(`the oldest ${names.join(' and ')} that we claim is the one that is tested`, (t) => {
    t.deepEqual(installedFor(from), oldest);
  });

  for (const name of names) {
    onlyWithAll(test)(`the registry's newest major version of ${name} is tested`, async (t) => {
      const { code, stdout, stderr } = await launch('npm', ['view', name, 'dist-tags.latest']).exited;
      t.is(code, 0, stderr);
      t.is(installedFor(to)[name].split('.')[0], stdout.split('.')[0]);
    });
  }
}

testWith(NEWEST_NODE, 'TEST_NEWEST_NODE')('the newest Node is 26 or later', (t) => {
  t.true(parseInt(versionOfNewestNode()) >= 26);
});
