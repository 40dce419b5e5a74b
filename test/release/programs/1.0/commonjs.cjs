const assert = require('node:assert/strict');
const { createRetoken, decodeToken, RetokenError } = require('retoken');
const { createClient } = require('retoken/browser');
const { createTestAuth } = require('retoken/testing');

async function main() {
  const auth = await createRetoken();
  const pair = await auth.issue({ subject: 'user-1' });
  assert.equal(decodeToken(pair.access_token).header.typ, 'at+jwt');
  await assert.rejects(auth.verify('nonsense'), RetokenError);
  assert.equal((await import('retoken')).RetokenError, RetokenError);
  assert.equal((await createClient({ baseUrl: 'https://example.com' }).setPair(pair)).sub, 'user-1');
  await auth.close();
  await (await createTestAuth()).close();
}

assert.equal(require('retoken/package.json').name, 'retoken');
process.exitCode = 1;
main().then(() => (process.exitCode = 0));
