// A script that stays signed in between runs. With `npm start` running:
//
//   echo 'the password' | node examples/script.js login NAME
//   node examples/script.js
//   node examples/script.js logout
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { createClient, RetokenError } from 'retoken/browser';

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
      writeFileSync(draft, value, { mode: 0o600, flush: true });
      renameSync(draft, pathOf(key));
    },
    removeItem: (key) => rmSync(pathOf(key), { force: true }),
  };
}

const auth = createClient({
  baseUrl: process.env.SERVICE_URL ?? 'http://127.0.0.1:3000',
  storage: fileStorage(process.env.SESSION_DIR ?? '.session'),
});

async function run(command, username) {
  if (command === 'logout') return auth.logout().then(() => 'Signed out.');
  if (command === 'login')
    await auth.login({ username, password: (await text(process.stdin)).replace(/\r?\n$/, '') });

  const response = await auth.fetch('/auth/me');
  if (response.ok) return `Signed in as ${JSON.stringify((await response.json()).name)}.`;
  process.exitCode = 1;
  return auth.user
    ? `The service answered ${response.status}.`
    : 'Nobody is signed in. Run this with: login NAME';
}

try {
  console.log(await run(...process.argv.slice(2)));
} catch (error) {
  console.error(error instanceof RetokenError ? error.message : error);
  process.exitCode = 1;
}
