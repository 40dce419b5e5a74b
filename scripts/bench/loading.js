import { execFileSync } from 'node:child_process';
import { printTable, spread } from './report.js';
import { interleave } from './rig.js';

/** In a new process, with the files in the system's cache. */
function timeOf(code) {
  const script = `const start = performance.now(); ${code}; console.log(performance.now() - start);`;
  const cwd = new URL('../..', import.meta.url);
  return Number(execFileSync(process.execPath, ['--input-type=module', '--eval', script], { cwd }));
}

export async function loading() {
  const results = await interleave({
    koa: () => timeOf("await import('koa')"),
    'retoken/verifier': () => timeOf("await import('retoken/verifier')"),
    'The same, with what `service` then loads': () =>
      timeOf("await import('retoken/verifier'); await import('./dist/open-service.js')"),
    retoken: () => timeOf("await import('retoken')"),
  });
  printTable(
    'Loading',
    ['', 'ms', '÷ koa'],
    Object.entries(results).map(([name, times]) => [
      name,
      spread(times),
      name === 'koa' ? '' : spread(times.map((time, round) => time / results.koa[round])),
    ]),
  );
}
