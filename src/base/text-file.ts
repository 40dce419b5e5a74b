import { readFileSync } from 'node:fs';
import { messageOf, RetokenError, systemCodeOf } from './errors.js';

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

/** Reads a text file however it was saved. Lines end in `\n`, and a byte-order mark is gone. */
export function readTextFile(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new RetokenError('invalid_request', `Cannot read ${path}: ${fileFault(error)}.`, { cause: error });
  }
  return decodeText(bytes, path);
}

/** The same for bytes from elsewhere. `source` names them in a message. */
export function decodeText(bytes: Buffer, source: string): string {
  const text = decode(bytes);
  if (text.includes('\0')) {
    throw new RetokenError('invalid_request', `${source} is not plain text. Save it as UTF-8 text.`);
  }
  return text.replace(/\r\n?/g, '\n');
}

function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || second === 0) return new TextDecoder('utf-16le').decode(bytes);
  if ((first === 0xfe && second === 0xff) || first === 0) return new TextDecoder('utf-16be').decode(bytes);
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    // Streaming, because some Node releases otherwise decode this label as Latin-1 and lose €, Š and Œ.
    return new TextDecoder('windows-1252').decode(bytes, { stream: true });
  }
}
