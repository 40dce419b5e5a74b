import { pino } from 'pino';
import { messageOf } from './errors.js';
import { printable } from './text.js';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export type Log = Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>;

const LONGEST_BACKLOG = 4 * 2 ** 20;

/** Logs to standard error: one JSON object a line, or plain lines when that is a terminal. */
export function createLog(level: LogLevel): Log {
  const format = process.stderr.isTTY ? forTerminal : (line: string) => line.trimEnd();
  return pino(
    {
      level,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      base: { pid: process.pid },
      serializers: { error: describeError },
    },
    { write: (line) => writeOrDrop(`${printable(format(line))}\n`) },
  );
}

/** A full disk, a closed pipe or a reader that has stalled costs the line, and not the app's process. */
function writeOrDrop(line: string): void {
  const { stderr } = process;
  if (stderr.writableLength > LONGEST_BACKLOG) return;
  try {
    stderr.write(line, (error) => {
      // The event follows this call. A listener that stayed would also hide the failures of the app's own writes.
      if (error && stderr.listenerCount('error') === 0) stderr.once('error', () => undefined);
    });
  } catch {
    // There is nowhere left to say so.
  }
}

/** Only messages: an error's other properties may hold a request body or a database row. */
function describeError(error: unknown): string {
  const cause = error instanceof Error && error.cause ? ` (${messageOf(error.cause)})` : '';
  return messageOf(error) + cause;
}

function forTerminal(line: string): string {
  const { time, level, msg, ...fields } = JSON.parse(line) as Record<string, unknown>;
  const details = Object.entries(fields)
    .filter(([name, value]) => name !== 'pid' && value !== null)
    .map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  return [String(time).slice(11, 19), String(level).toUpperCase().padEnd(5), msg, ...details].join(' ');
}

/** A `warn` that says each thing only once, for a fault in the set-up that every request would meet again. */
export function warningOnce(log: Log): Log['warn'] {
  const said = new Set<string>();
  return (fields, message) => {
    const warning = JSON.stringify([fields, message]);
    if (!said.has(warning)) log.warn(fields, message);
    said.add(warning);
  };
}
