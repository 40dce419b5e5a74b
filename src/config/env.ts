import { closest } from 'fastest-levenshtein';
import { printable } from '../base/text.js';
import { readEnvFile } from './env-file.js';
import { AS_VARIABLES } from './naming.js';
import { definitionOf, envNameOf, OPTION_NAMES, SETTING_NAMES, type SettingOptions } from './schema.js';
import { type Variable, withoutServiceLinks } from './service-links.js';
import { parseSettings } from './settings.js';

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
