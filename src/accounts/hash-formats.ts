import { createHash, pbkdf2, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { parseOptions, verify } from './argon2.js';

/* How other systems write a password hash, and what it may cost to check one. */

interface ForeignHash {
  /** The limit that its cost passes, if any. Whoever knows the username can make the server pay that cost. */
  excess: string | false;
  /** Why it seems to have lost its end, if it does. Only an import asks: what is stored is checked as it is. */
  cut?: string | false;
  matches(password: string): Promise<boolean>;
}

export function readHash(text: string): ForeignHash | undefined {
  if (text.length > 1024) return undefined;
  return readBcrypt(text) ?? readArgon2(text) ?? readDjango(text) ?? readIdentity(text);
}

function readBcrypt(hash: string): ForeignHash | undefined {
  const cost = Number(/^\$2[aby]\$(\d\d)\$[./A-Za-z\d]{53}$/.exec(hash)?.[1] ?? 0);
  if (cost < 4) return undefined;
  return {
    excess: cost > 14 && 'a bcrypt cost of 14',
    async matches(password) {
      // A thread for each check: there is then none to close, and each account needs one only until its next login.
      const worker = new Worker(new URL('./bcrypt-worker.js', import.meta.url), {
        workerData: { password, hash },
        execArgv: [],
      });
      return (await once(worker, 'message'))[0] === true;
    },
  };
}

function readArgon2(hash: string): ForeignHash | undefined {
  const KIB_PER_MIB = 1024;
  try {
    const { memoryCost, timeCost, parallelism, outputLen } = parseOptions(hash);
    const mebibytes = memoryCost / KIB_PER_MIB;
    return {
      excess:
        (mebibytes > 256 || mebibytes * timeCost > 1024 || timeCost > 64 || parallelism > 16) &&
        '256 MiB, 1 GiB over all passes, 64 passes and 16 lanes of Argon2',
      cut: !isChosenLength(outputLen) && `its last part holds ${String(outputLen)} bytes`,
      matches: (password) => verify(hash, password),
    };
  } catch {
    return undefined;
  }
}

/**
 * Argon2's output has any length that was asked for, and the start of one matches no password. Libraries use 16, 24,
 * 32 or 64 bytes, and people choose round numbers. A cut mostly leaves a multiple of 3, such as 27 or 30.
 */
function isChosenLength(bytes: number): boolean {
  return (bytes >= 16 && bytes % 4 === 0) || (bytes >= 50 && bytes % 10 === 0);
}

/** Django puts its hasher's name in front of the hash. */
function readDjango(text: string): ForeignHash | undefined {
  const [, hasher, rest = ''] = /^(\w+)\$(.+)$/.exec(text) ?? [];
  switch (hasher) {
    case 'pbkdf2_sha256':
      return readDjangoPbkdf2(rest, 'sha256', 32);
    case 'pbkdf2_sha1':
      return readDjangoPbkdf2(rest, 'sha1', 20);
    case 'argon2':
      return readArgon2(`$${rest}`);
    case 'bcrypt':
      return readBcrypt(rest);
    case 'bcrypt_sha256': {
      const hash = readBcrypt(rest);
      return (
        hash && {
          ...hash,
          matches: (password) => hash.matches(createHash('sha256').update(password).digest('hex')),
        }
      );
    }
    default:
      return undefined;
  }
}

/** The rounds, the salt as plain text, and one block of the digest in base64. */
function readDjangoPbkdf2(text: string, digest: string, keyLength: number): ForeignHash | undefined {
  const [, rounds, salt = '', encoded = ''] = /^([1-9]\d*)\$([^$\p{C}]+)\$([^$]+)$/u.exec(text) ?? [];
  const key = Buffer.from(encoded, 'base64');
  if (key.length !== keyLength || key.toString('base64') !== encoded) return undefined;
  return {
    // Django raises its default by about a fifth with each release, so this leaves room above 1,800,000.
    excess: Number(rounds) > 4_000_000 && '4,000,000 rounds of PBKDF2',
    matches: matcherOfPbkdf2(digest, Number(rounds), salt, key),
  };
}

/** In the order of their numbers in a version 3 hash. */
const DIGESTS = [
  { name: 'sha1', bytes: 20 },
  { name: 'sha256', bytes: 32 },
  { name: 'sha512', bytes: 64 },
];

/**
 * ASP.NET Identity: PBKDF2, in base64. Version 2 is a 0, a 16-byte salt and a 32-byte key, from 1,000 rounds of
 * SHA-1. Version 3 is a 1, then the digest, the rounds and the salt's length as 32-bit numbers, the salt and the key.
 */
function readIdentity(text: string): ForeignHash | undefined {
  const bytes = Buffer.from(text, 'base64');
  if (bytes.toString('base64') !== text) return undefined;
  if (bytes[0] === 0 && bytes.length === 49) return pbkdf2Hash(0, 1000, 16, bytes.subarray(1));
  if (bytes[0] !== 1 || bytes.length < 13) return undefined;
  return pbkdf2Hash(bytes.readUInt32BE(1), bytes.readUInt32BE(5), bytes.readUInt32BE(9), bytes.subarray(13));
}

function pbkdf2Hash(
  digestNumber: number,
  rounds: number,
  saltLength: number,
  rest: Buffer,
): ForeignHash | undefined {
  const digest = DIGESTS[digestNumber];
  const [salt, key] = [rest.subarray(0, saltLength), rest.subarray(saltLength)];
  // A short key would match many passwords, and an empty one all of them.
  if (!digest || rounds === 0 || salt.length < 16 || key.length < 16) return undefined;
  return {
    excess: rounds * Math.ceil(key.length / digest.bytes) > 2_000_000 && '2,000,000 rounds of PBKDF2',
    matches: matcherOfPbkdf2(digest.name, rounds, salt, key),
  };
}

function matcherOfPbkdf2(
  digest: string,
  rounds: number,
  salt: Buffer | string,
  key: Buffer,
): ForeignHash['matches'] {
  return async (password) =>
    timingSafeEqual(key, await promisify(pbkdf2)(password, salt, rounds, key.length, digest));
}
