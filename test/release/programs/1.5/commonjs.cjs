const assert = require('node:assert/strict');
const retoken = require('retoken');
const { forExpress } = require('retoken/express');
const { forFastify } = require('retoken/fastify');
const { forHono } = require('retoken/hono');
const verifierEntry = require('retoken/verifier');

async function main() {
  for (const name of ['createVerifier', 'allowAnonymous', 'currentUser', 'RetokenError'])
    assert.equal(verifierEntry[name], retoken[name], name);
  const verifier = await verifierEntry.createVerifier({ validators: (sub) => ({ sub }), tokenCache: 100 });
  for (const adapt of [forExpress, forFastify, forHono])
    assert.equal(typeof adapt(verifier).protect(), 'function');
  await verifier.close();
}

process.exitCode = 1;
main().then(() => (process.exitCode = 0));
