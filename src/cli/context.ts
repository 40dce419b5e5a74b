import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { type Command, InvalidArgumentError } from 'commander';
import type { z } from 'zod';
import { messageOf } from '../base/errors.js';
import { parseInput } from '../base/input.js';
import type { Origin } from '../changes/commit.js';
import { configFromEnv } from '../config/env.js';
import type { SettingOptions, Settings } from '../config/schema.js';
import { AS_VARIABLES, parseSettings } from '../config/settings.js';
import { openCore, type OpenCore } from '../open-core.js';
import { warn } from './output.js';

/** The settings from the environment, then from `--env-file` or ./.env. */
export function optionsOf(command: Command): SettingOptions {
  const { envFile = existsSync('.env') ? '.env' : undefined } = command.optsWithGlobals<{
    envFile?: string;
  }>();
  return configFromEnv(process.env, { envFile, onWarning: (message) => warn(`warning: ${message}`) });
}

export function settingsOf(command: Command): Settings {
  return parseSettings(optionsOf(command), AS_VARIABLES);
}

/** Opens the store for the length of one command. */
export async function withCore<T>(
  command: Command,
  mode: 'create' | 'existing',
  work: (core: OpenCore) => Promise<T>,
): Promise<T> {
  const core = await openCore(settingsOf(command), { mode, serves: false });
  try {
    return await work(core);
  } finally {
    await core.close();
  }
}

/** Checks an argument, and reports a bad one as wrong usage. */
export function argument<T>(command: Command, schema: z.ZodType<T>, value: unknown, name: string): T {
  try {
    return parseInput(schema, value, name);
  } catch (error) {
    return command.error(`error: ${messageOf(error)}`);
  }
}

export function operator(): Origin {
  try {
    return { actor: `command (${process.env.SUDO_USER ?? userInfo().username})` };
  } catch {
    // A container may run under a user id that has no name.
    return { actor: 'command' };
  }
}

/** For an option that names whom to act on. Otherwise a second one would replace the first without a word. */
export function onlyOnce(value: string, earlier?: string): string {
  if (earlier !== undefined) throw new InvalidArgumentError('The option can be given only once.');
  return value;
}

/** For an option that may be given several times. */
export const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function example(...lines: string[]): string {
  return `\nExample:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}
