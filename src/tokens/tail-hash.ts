/**
 * A 30-bit hash of the end of a text that ends in random characters, as a signature and a session id do. It only
 * chooses a place in a table: whoever uses it still compares the whole text.
 */
export function tailHash(text: string): number {
  let hash = 0;
  for (let at = text.length - 10; at < text.length; at++)
    hash = (Math.imul(hash, 67) + text.charCodeAt(at)) | 0;
  return hash & 0x3fff_ffff;
}
