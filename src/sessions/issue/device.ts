import { isIP } from 'node:net';
import { z } from 'zod';
import { printable } from '../../base/text.js';

/* Where a request came from, as lists and events show it. */

const MAX_USER_AGENT = 300;

/** The plain form of an address, which may come with a port, or as IPv4 on an IPv6 socket. */
export function plainAddress(text: string): string | undefined {
  const address = /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(text)?.slice(1).join('') ?? text;
  return address.length <= 64 && isIP(address) ? address.replace(/^::ffff:(?=\d+\.)/i, '') : undefined;
}

export function plainUserAgent(text: string): string | undefined {
  // Spelling a character out makes it longer, and the cut must not leave half of one.
  const spelled = printable(text.slice(0, 2 * MAX_USER_AGENT));
  if (spelled.length <= MAX_USER_AGENT) return spelled || undefined;
  return spelled.slice(0, MAX_USER_AGENT).replace(/(\\(u[\da-f]{0,3})?|\p{Cs})$/u, '');
}

/** An app passes on what its framework gives it, which for a missing header is empty or `null`. */
export const ipSchema = z
  .string()
  .refine((ip) => ip === '' || plainAddress(ip), 'must be one IP address')
  .nullish()
  .transform((ip) => plainAddress(ip ?? ''))
  .optional();

export const userAgentSchema = z
  .string()
  .nullish()
  .transform((text) => plainUserAgent(text ?? ''))
  .optional();
