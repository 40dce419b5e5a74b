import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { COMMAND, environment } from './command.js';
import { ROOT } from './folders.js';
import { launchGroup } from './programs.js';

export const read = (path, root = ROOT) => readFileSync(join(root, path), 'utf8');

/** The paths of the files below `folder` whose names match. */
export const filesIn = (folder, pattern) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => pattern.test(name))
    .map((name) => join(folder, name));

export const PAGES = ['README.md', 'SECURITY.md', 'CONTRIBUTING.md', ...filesIn('docs', /\.md$/)];

export const samplesOn = (page) =>
  [...read(page).matchAll(/^ *```(\w*)\n(.*?)^ *```$/gms)].map(([, language, code]) => ({
    page,
    language,
    code,
  }));

/**
 * The first code sample on a page that holds `text`. Give both as plain strings: that is how test/docs/samples.test.js
 * knows that a test runs this sample.
 */
export function sampleWith(page, text) {
  const sample = samplesOn(page).find(({ code }) => code.includes(text));
  if (!sample) throw new Error(`No sample in ${page} holds ${text}.`);
  return sample.code;
}

/** The links on a page to other files of the project. */
export const linksOn = (page, root) =>
  [...read(page, root).matchAll(/\[([^\]]*)\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].map(
    ([, label, path, anchor]) => ({ label, target: path ? join(dirname(page), path) : page, anchor }),
  );

/** The links that lead nowhere, in this project or in an installed copy of it. */
export function deadLinks(root = ROOT) {
  const anchorsOf = (page) =>
    [...read(page, root).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const leadsSomewhere = ({ target, anchor }) =>
    existsSync(join(root, target)) && (!anchor || anchorsOf(target).includes(anchor));
  return PAGES.flatMap((page) => linksOn(page, root).map((link) => ({ page, ...link }))).filter(
    (link) => !leadsSomewhere(link),
  );
}

/** Runs a shell sample, in which `retoken` and `npx retoken` are the built command. Resolves to what it printed. */
export async function runShell(t, script, { env = environment(), ...options }) {
  const commands = `retoken() { '${process.execPath}' '${COMMAND}' "$@"; }; npx() { "$@"; }`;
  const args = ['-e', '-c', `${commands}\n${script}`];
  const { code, stdout, stderr } = await launchGroup(t, 'bash', args, { env, ...options }).exited;
  t.is(code, 0, `${script}\n${stdout}\n${stderr}`);
  return stdout;
}
