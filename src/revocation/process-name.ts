import { hostname } from 'node:os';

/** What the list of followers calls this process. */
export function processName(): string {
  return `${hostname()} (pid ${String(process.pid)})`;
}
