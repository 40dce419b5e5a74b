import test from 'ava';
import { onlyWithAll } from './quick.js';

/**
 * For a test that needs more than Node, and so runs only with `--all`. It is `test.serial`, or, if `found` is missing, a
 * stand-in that counts each test as skipped and says what it needs.
 */
export function testWith(found, needs) {
  return onlyWithAll(
    found ? test.serial : (title, run) => test.serial.skip(`${title} (needs ${needs})`, run),
  );
}
