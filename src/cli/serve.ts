import type { Command } from 'commander';
import { formatDuration } from '../config/duration.js';
import type { SettingOptions } from '../config/schema.js';
import type { Service } from '../server/service.js';
import { keepTicksFast } from '../server/ticks.js';
import { locationOf } from '../store/open.js';
import { example, optionsOf } from './context.js';
import { report } from './output.js';

export function defineServe(program: Command): void {
  program
    .command('serve')
    .description('migrate the store and serve')
    .option('--demo', 'open registration, shorten the lifetimes that are not set, and serve a demo app at /')
    .addHelpText('after', example('RETOKEN_PORT=8080 retoken serve'))
    .action(async ({ demo = false }: { demo?: boolean }, command: Command) => {
      const options = optionsOf(command);
      keepTicksFast();
      const { startService } = await import('../server/service.js');
      // Listening from before the start, so that an early signal also ends in a clean stop. A second one kills.
      const signalled = new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));

      const service = await startService(options, { demo });
      report(
        command,
        { url: service.url },
        ...welcome(service),
        ...(demo ? aboutDemo(service, options) : []),
      );
      await signalled;
      await service.stop();
    });
}

function welcome({ url, settings }: Service): string[] {
  const curl = (route: string): string =>
    `  curl ${url}/auth/${route} -d username=demo -d password=choose-a-password`;
  return [
    `Retoken is listening on ${url}`,
    `Its store is ${locationOf(settings)}`,
    '',
    ...(settings.registration === 'open'
      ? ['Registration is open. Try:', curl('register')]
      : ['Registration is closed. Add a user and log in:', '  npx retoken users add demo', curl('login')]),
    `Every route is described at ${url}/docs`,
    '',
  ];
}

function aboutDemo({ url, settings }: Service, given: SettingOptions): string[] {
  const shortened = (['accessTtl', 'grace'] as const)
    .filter((name) => given[name] === undefined)
    .map((name) => settings.naming.assignment(name, formatDuration(settings[name])));
  return [
    `Open the demo at ${url}/`,
    ...(shortened.length > 0
      ? [`Lifetimes that you did not set are short, so that you can watch them: ${shortened.join(' ')}`]
      : []),
    '',
  ];
}
