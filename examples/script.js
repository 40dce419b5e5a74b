// A script that stays signed in between runs. With `npm start` running:
//
//   echo 'the password' | node examples/script.js login NAME
//   node examples/script.js
//   node examples/script.js logout
//
// If the service has DPOP, KEY_FILE may name the key to bind the session to: openssl genpkey -algorithm ed25519
import { createPrivateKey, createPublicKey, sign } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { createClient } from 'retoken/browser';

/** One file for each key, which only its owner can read. */
function fileStorage(folder) {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const pathOf = (key) => join(folder, encodeURIComponent(key));
  return {
    getItem(key) {
      try {
        return readFileSync(pathOf(key), 'utf8');
      } catch (error) {
        if (error.code === 'ENOENT') return null;
        throw error;
      }
    },
    // A rename is all or nothing, so a crash or a second run never finds half an entry.
    setItem(key, value) {
      const draft = `${pathOf(key)}.${process.pid}`;
      try {
        writeFileSync(draft, value, { mode: 0o600, flush: true });
        renameSync(draft, pathOf(key));
      } catch (error) {
        // The client would go on in memory, which is of no use to the next run.
        console.error(`The session could not be saved. (${error.message})`);
        process.exitCode = 1;
        rmSync(draft, { force: true });
        throw error;
      }
    },
    removeItem: (key) => rmSync(pathOf(key), { force: true }),
  };
}

function signerIn(file) {
  const key = createPrivateKey(readFileSync(file));
  if (key.asymmetricKeyType !== 'ed25519') throw new Error(`${file} must hold an Ed25519 key.`);
  return { publicJwk: createPublicKey(key).export({ format: 'jwk' }), sign: (data) => sign(null, data, key) };
}

const USAGE =
  'Run this with no arguments, with "login NAME" and the password on standard input, or with "logout".';

async function run(command, username) {
  const storage = fileStorage(process.env.SESSION_DIR ?? '.session');
  const dpop = process.env.KEY_FILE ? signerIn(process.env.KEY_FILE) : null;
  const client = createClient({ baseUrl: process.env.SERVICE_URL ?? 'http://127.0.0.1:3000', storage, dpop });

  if (command === 'logout') {
    await client.logout();
    return storage.getItem('retoken:logouts')
      ? 'Signed out. The next run will tell the service.'
      : 'Signed out.';
  }
  if (command === 'login' && username) {
    await client.login({ username, password: (await text(process.stdin)).replace(/\r?\n$/, '') });
  } else if (command) throw new Error(USAGE);

  const response = await client.fetch('/auth/me');
  if (response.ok) return `Signed in as ${JSON.stringify((await response.json()).name)}.`;
  throw new Error(client.user ? `The service answered ${response.status}.` : `Nobody is signed in. ${USAGE}`);
}

function complain({ message, cause }) {
  console.error(cause?.message ? `${message} (${cause.message})` : message);
  process.exitCode = 1;
}

await run(...process.argv.slice(2)).then(console.log, complain);
