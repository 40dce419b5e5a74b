// Fills stores. Whatever is sent to a server comes from the product's own code; the bulk is copied with SQL.
import { randomUUID } from 'node:crypto';
import { appendFile } from 'node:fs/promises';
import { inBatches } from '../../dist/base/batches.js';
import { assemble } from '../../dist/retoken.js';
import { endSessions, SESSIONS_PER_COMMIT } from '../../dist/sessions/end/end.js';
import { inScratch, writeLines } from './rig.js';

const RANDOM_ID = `lower(printf('%s-%s-%s-%s-%s', ${[4, 2, 2, 2, 6].map((bytes) => `hex(randomblob(${bytes}))`)}))`;

/**
 * A SQLite store with `live` and `revoked` sessions, each of a user of its own, among them one for each of `tokens`
 * access tokens, issued `age` ms ago. Gives its options, its public key, and a file of Authorization headers for each count in `tokens`.
 */
export async function fillStore(name, { live = 0, revoked = 0, tokens = [], age = 0, ...settings }) {
  // The tokens must stay fresh for as long as the benchmark runs.
  const options = { dataDir: inScratch(name), ...settings };
  const { retoken, parts } = await assemble(
    { accessTtl: '2h', ...options },
    { mode: 'create', clock: () => Date.now() - age },
  );

  const headers = [];
  for (const batch of inBatches([...Array(Math.max(1, ...tokens)).keys()])) {
    const pairs = await Promise.all(
      batch.map((n) => retoken.issue({ subject: `user-${n}`, roles: ['customer'] })),
    );
    headers.push(...pairs.map((pair) => `Bearer ${pair.access_token}`));
  }

  const ended = await copySessions(parts, 'gone', revoked);
  for (const batch of inBatches(ended, SESSIONS_PER_COMMIT))
    await parts.commit({ actor: 'benchmark' }, (change) => endSessions(change, batch, 'revoked'));
  await copySessions(parts, 'other', Math.max(0, live - headers.length));

  const [jwk] = parts.keyring.jwks(Date.now()).keys;
  await retoken.close();
  const files = Object.fromEntries(
    tokens.map((count) => [count, writeLines(`${name}-${count}`, headers.slice(0, count))]),
  );
  return { options, jwk, files, ended };
}

/** A file of Authorization headers of one length, each for a session and a user of its own. No check reads their rows. */
export async function signTokens(options, count) {
  const { retoken, parts } = await assemble(options, { mode: 'create' });
  const { session_id: id } = await retoken.issue({ subject: 'model' });
  const { session } = await parts.snapshots.read({ id });
  const [file, now] = [inScratch(`tokens-${randomUUID()}`), Date.now()];

  function lineOf(n) {
    const subject = `user-${String(n).padStart(7, '0')}`;
    const [own, profile] = [
      { ...session, id: randomUUID(), subject },
      { name: subject, roles: ['customer'], claims: {} },
    ];
    return `Bearer ${parts.accessTokens.sign(own, profile, now, Math.floor(now / 1000) + 7200).text}\n`;
  }
  for (const batch of inBatches([...Array(count).keys()], 2000))
    await appendFile(file, batch.map(lineOf).join(''));
  await retoken.close();
  return file;
}

function copySessions({ store }, prefix, count) {
  if (count === 0) return [];
  return store.write(async (db) => {
    await db.raw('pragma cache_size = -500000');
    const model = await db('retoken_sessions').first();
    const values = Object.keys(model).map(
      (column) => ({ id: RANDOM_ID, subject: `'${prefix}-' || n` })[column] ?? column,
    );
    await db.raw(
      `with recursive numbers(n) as (select 1 union all select n + 1 from numbers limit ?)
       insert into retoken_sessions select ${values} from numbers, (select * from retoken_sessions where id = ?)`,
      [count, model.id],
    );
    return prefix === 'gone' ? db('retoken_sessions').select('id').whereLike('subject', 'gone-%') : [];
  }, 'bulk');
}
