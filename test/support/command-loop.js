// Runs one command after another, each as if this process had been started for it. See reused-command.js.
import { Readable, Writable } from 'node:stream';
import { run } from '../../dist/cli/run.js';

const replace = (name, value) => Object.defineProperty(process, name, { value, configurable: true });

process.on('message', ({ args, cwd, env, input }) => {
  const output = { stdout: '', stderr: '' };
  for (const name of Object.keys(output))
    replace(name, new Writable({ write: (chunk, _encoding, done) => ((output[name] += chunk), done()) }));
  replace('stdin', Readable.from([Buffer.from(input)]));
  process.chdir(cwd);
  process.env = env;
  process.exitCode = 0;

  // It is over when a process would have ended, so a command that leaves something open still hangs.
  process.channel.unref();
  process.once('beforeExit', () => {
    process.channel.ref();
    process.send({ code: process.exitCode, signal: null, ...output });
  });
  run(args);
});
