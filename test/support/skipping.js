import test from 'ava';

/** `test.serial`, or, if `found` is missing, a stand-in that counts each test as skipped and says what it needs. */
export function testWith(found, needs) {
  return found ? test.serial : (title, run) => test.serial.skip(`${title} (needs ${needs})`, run);
}
