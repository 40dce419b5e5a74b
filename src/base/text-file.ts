import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { messageOf, RetokenError, systemCodeOf } from './errors.js';

export const MAX_TEXT_BYTES = 32 * 1024 * 1024;

const FILE_FAULTS: Record<string, string> = {
  ENOENT: 'it does not exist',
  EACCES: 'permission is denied',
  EPERM: 'permission is denied',
  EISDIR: 'it is a folder',
  EEXIST: 'a file is in the way',
  ENOTDIR: 'a file is in the way',
  EROFS: 'the file system is read-only',
  ENOSPC: 'the disk is full',
};

/** Why a file operation failed, in words that can end a sentence. */
export function fileFault(error: unknown): string {
  return FILE_FAULTS[systemCodeOf(error)] ?? messageOf(error);
}

/** Hears that an encoding had to be guessed. */
type OnGuess = (message: string) => void;

/** Reads a text file however it was saved. Lines end in `\n`, and a byte-order mark is gone. */
export function readTextFile(path: string, onGuess?: OnGuess): string {
  let bytes: Buffer;
  try {
    bytes = readPastLimit(path);
  } catch (error) {
    throw new RetokenError('invalid_request', `Cannot read ${path}: ${fileFault(error)}.`, { cause: error });
  }
  return decodeText(bytes, path, onGuess);
}

/** Stops just past the limit. A pipe or a device has no size to ask for, and may never end. */
function readPastLimit(path: string): Buffer {
  const file = openSync(path, 'r');
  try {
    const chunks: Buffer[] = [];
    const chunk = Buffer.alloc(64 * 1024);
    for (
      let total = 0, length;
      total <= MAX_TEXT_BYTES && (length = readSync(file, chunk)) > 0;
      total += length
    )
      chunks.push(Buffer.from(chunk.subarray(0, length)));
    return Buffer.concat(chunks);
  } finally {
    closeSync(file);
  }
}

/** The same for bytes from elsewhere. `source` names them in a message. */
export function decodeText(bytes: Buffer, source: string, onGuess?: OnGuess): string {
  const refusal = (why: string): RetokenError => new RetokenError('invalid_request', `${source} ${why}.`);
  if (bytes.length > MAX_TEXT_BYTES) throw refusal('is larger than 32 MiB');
  if (/^(504b0304|d0cf11e0)/.test(bytes.toString('hex', 0, 4)))
    throw refusal('is a workbook or an archive, not text. Save it as "CSV UTF-8"');

  const encoding = encodingOf(bytes);
  let text: string;
  try {
    // Streaming first, because some Node releases otherwise decode Windows-1252 as Latin-1 and lose €, Š and Œ.
    const decoder = new TextDecoder(encoding, { fatal: true });
    text = decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw refusal(
      `starts as ${encoding.toUpperCase()} but is cut short or mixes encodings. Save it as UTF-8 text`,
    );
  }
  if (text.includes('\0')) throw refusal('is not plain text. Save it as UTF-8 text');
  if (encoding === 'windows-1252') {
    const doubt = doubtAboutWindows1252(bytes);
    if (doubt) throw refusal(`${doubt}. Save it as UTF-8 text`);
    onGuess?.(
      `${source} is not UTF-8, and is read as Windows-1252. If it has another code page, save it as UTF-8.`,
    );
  }
  return text.replace(/\r\r\n|\r\n?/g, '\n');
}

function encodingOf(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 3);
  if (mark.startsWith('fffe') || bytes[1] === 0) return 'utf-16le';
  if (mark.startsWith('feff') || bytes[0] === 0) return 'utf-16be';
  return mark === 'efbbbf' || isUtf8(bytes) ? 'utf-8' : 'windows-1252';
}

/** Any bytes decode as Windows-1252, so a wrong guess would change names and passwords without an error. */
function doubtAboutWindows1252(bytes: Buffer): string | undefined {
  const asUtf8 = bytes.toString();
  const broken = asUtf8.replace(/[^\ufffd]+/g, '').length;
  const whole = asUtf8.replace(/[\p{ASCII}\ufffd]+/gu, '').length;
  if (whole >= broken) {
    const line = asUtf8.slice(0, asUtf8.indexOf('\ufffd')).replace(/[^\n]+/g, '').length + 1;
    return `looks like UTF-8, but line ${String(line)} has another encoding`;
  }
  // Western text has an accent here and there. Cyrillic, Greek and East Asian code pages have little else.
  // Five bytes mean nothing in Windows-1252.
  return /[\x80-\xff]{6}|[\x81\x8d\x8f\x90\x9d]/.test(bytes.toString('latin1'))
    ? 'is neither UTF-8 nor, by its look, Windows-1252'
    : undefined;
}
