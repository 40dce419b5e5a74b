import { LRUCache } from 'lru-cache';

/** Verified tokens by their text. When it is full, the one that came first goes. */
export interface TokenCache<Token> {
  get(text: string): Token | undefined;
  add(token: Token): void;
  size(): number;
}

/** The bound, in characters of token text: some 16,000 tokens of the usual size. */
const CAPACITY = 8_000_000;

/** Hashing a whole token costs as much as the rest of its check. This much of its signature cannot be guessed. */
const keyOf = (text: string): string => text.slice(-22);

export function createTokenCache<Token extends { text: string }>(): TokenCache<Token> {
  const tokens = new LRUCache<string, Token>({
    maxSize: CAPACITY,
    sizeCalculation: ({ text }) => text.length,
  });
  return {
    get(text) {
      // Tokens are short-lived, so their age says as much as their last use would, and needs no bookkeeping.
      const token = tokens.peek(keyOf(text));
      return token?.text === text ? token : undefined;
    },
    add: (token) => void tokens.set(keyOf(token.text), token),
    size: () => tokens.size,
  };
}
