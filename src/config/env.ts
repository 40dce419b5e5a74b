import { isIP } from 'node:net';
import { closest } from 'fastest-levenshtein';
import { printable } from '../base/text.js';
import { readEnvFile } from './env-file.js';
import { definitionOf, envNameOf, OPTION_NAMES, SETTING_NAMES, type SettingOptions } from './schema.js';
import { AS_VARIABLES, parseSettings } from './settings.js';

type Environment = Record<string, string | undefined>;

export interface EnvOptions {
  /** A file of `NAME=value` lines, for whatever the environment does not set. */
  envFile?: string;
  /** Hears of unknown `RETOKEN_` names, and of other doubts about the file. By default they become process warnings. */
  onWarning?: (message: string) => void;
}

const OPTION_BY_ENV_NAME = new Map(OPTION_NAMES.map((option) => [envNameOf(option), option]));

/** A blank secret is an accident that must stop the start, and a blank scheme is a choice. Other blanks are unset. */
const BLANK_COUNTS = new Set<string>(
  SETTING_NAMES.filter((name) => name === 'scheme' || (definitionOf(name).secret && name !== 'redisUrl')),
);

/** Reads and checks the `RETOKEN_` variables, and gives them as options for `createRetoken`. */
export function configFromEnv(env: Environment = process.env, options: EnvOptions = {}): SettingOptions {
  const { envFile, onWarning = process.emitWarning.bind(process) } = options;
  const fromEnv = optionsIn(withoutServiceLinks(oursIn(env)), onWarning);
  const fromFile = envFile === undefined ? [] : optionsIn(oursIn(readEnvFile(envFile, onWarning)), onWarning);

  // SECRET in the environment also overrides SECRET_FILE in the file, and the reverse.
  const settingOf = (option: string): string => option.replace(/File$/, '');
  const overridden = new Set(fromEnv.map(([option]) => settingOf(option)));
  const merged = Object.fromEntries([
    ...fromFile.filter(([option]) => !overridden.has(settingOf(option))),
    ...fromEnv,
  ]);

  parseSettings(merged, AS_VARIABLES);
  return merged;
}

function oursIn(env: Environment): Variable[] {
  return Object.entries(env).filter(
    (entry): entry is Variable => entry[1] !== undefined && entry[0].toUpperCase().startsWith('RETOKEN_'),
  );
}

function optionsIn(variables: Variable[], warn: (message: string) => void): [string, string][] {
  return variables.flatMap(([name, value]): [string, string][] => {
    const option = OPTION_BY_ENV_NAME.get(name);
    if (option) return value.trim() !== '' || BLANK_COUNTS.has(option) ? [[option, value]] : [];
    const nearest = closest(name.toUpperCase(), [...OPTION_BY_ENV_NAME.keys()]);
    warn(`${printable(name)} is not a setting and is ignored. Did you mean ${nearest}?`);
    return [];
  });
}

/*
 * Kubernetes tells every pod of each Service in its namespace, and Docker a container of its links, in variables that
 * start with the other's name. So a Service named `retoken` or `retoken-db` puts RETOKEN_ names into the environment.
 */

export type Variable = [name: string, value: string];

const isAddress = (value: string): boolean => /^(tcp|udp|sctp):\/\/\S+:\d+$/.test(value);

/** Variables that nobody writes by hand. The first group in each is the name of what is linked. */
const SIGNS: [name: RegExp, fits: (value: string) => boolean][] = [
  [/^(.+)_PORT$/, isAddress],
  [/^(.+)_PORT_\d+_(TCP|UDP|SCTP)(_|$)/, () => true],
  [/^(.+)_SERVICE_HOST$/, (value) => isIP(value) !== 0],
  [/^(.+)_NAME$/, (value) => /^(\/[\w.-]+){2}$/.test(value)],
];

/** What follows that name in its other variables. Where nothing is linked, these are more likely mistakes. */
const COMPANIONS = /^_(SERVICE_PORT(_.+)?|ENV_.+)$/;

/** Leaves out what a platform has set for a link. `RETOKEN_PORT=8080` is not that, and stays. */
function withoutServiceLinks(variables: Variable[]): Variable[] {
  const linked = [...new Set(variables.flatMap(linksShownBy))];
  const isCompanion = ([name]: Variable): boolean =>
    linked.some((link) => name.startsWith(link) && COMPANIONS.test(name.slice(link.length)));
  return variables.filter((variable) => linksShownBy(variable).length === 0 && !isCompanion(variable));
}

function linksShownBy([name, value]: Variable): string[] {
  return SIGNS.flatMap(([pattern, fits]) => (fits(value) ? (pattern.exec(name)?.[1] ?? []) : []));
}
