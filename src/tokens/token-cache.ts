import { tailHash } from './tail-hash.js';

/** Verified tokens by their text. */
export interface TokenCache<Token> {
  get(text: string): Token | undefined;
  add(token: Token): void;
  size(): number;
}

/** The bound on each half, in characters of token text: some 8,000 tokens of the usual size. */
const HALF = 4_000_000;

/**
 * Two halves, of which the older is dropped when the newer is full. A hit is then one look-up and no bookkeeping.
 * The key is a number, since hashing a whole token would cost as much as the rest of its check.
 */
export function createTokenCache<Token extends { text: string }>(): TokenCache<Token> {
  let newer = new Map<number, Token>();
  let older = new Map<number, Token>();
  let filled = 0;

  return {
    get(text) {
      const key = tailHash(text);
      const token = newer.get(key) ?? older.get(key);
      return token?.text === text ? token : undefined;
    },
    add(token) {
      if (filled + token.text.length > HALF) [older, newer, filled] = [newer, new Map<number, Token>(), 0];
      newer.set(tailHash(token.text), token);
      filled += token.text.length;
    },
    size: () => newer.size + older.size,
  };
}

/** A copy to cache. A slice would keep alive the whole header that it came from, which a client can pad. */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}
