import test from 'ava';
import { definitionOf, envNameOf, SETTING_NAMES } from '../../dist/config/schema.js';
import { deadLinks, linksOn, PAGES, read } from '../support/manual.js';

test('the settings page agrees with the schema', (t) => {
  const rows = [...read('docs/settings.md').matchAll(/^\| `([A-Z_]+)`( †)? +\| (?:`(.+?)`)?/gm)];
  t.deepEqual(
    Object.fromEntries(
      rows.map(([, name, dagger, standard]) => [`RETOKEN_${name}`, [standard, Boolean(dagger)]]),
    ),
    Object.fromEntries(
      SETTING_NAMES.map((name) => [
        envNameOf(name),
        [definitionOf(name).default, Boolean(definitionOf(name).secret)],
      ]),
    ),
  );
});

test('every link between the pages leads somewhere', (t) => {
  t.deepEqual(deadLinks(), []);
});

test('the README lists every page, by its title', (t) => {
  const listed = linksOn('README.md').map(({ label, target }) => `${target} # ${label}`.toLowerCase());
  const titles = PAGES.slice(1).map((page) => `${page} ${read(page).split('\n')[0]}`);
  t.deepEqual(
    titles.filter((title) => !listed.includes(title.toLowerCase())),
    [],
  );
});

test('the README gives the versions of Node that the package asks for', (t) => {
  t.true(read('README.md').includes(`Node \`${JSON.parse(read('package.json')).engines.node}\``));
});
