// Fills stores. Whatever is sent to a server comes from the product's own calls; the bulk is copied with SQL.
import { inBatches } from '../../dist/base/batches.js';
import { assemble } from '../../dist/retoken.js';
import { endSessions, SESSIONS_PER_COMMIT } from '../../dist/sessions/end.js';
import { inScratch, writeLines } from './rig.js';

const RANDOM_ID = `lower(printf('%s-%s-%s-%s-%s', ${[4, 2, 2, 2, 6].map((bytes) => `hex(randomblob(${bytes}))`)}))`;

/**
 * A SQLite store with `live` and `revoked` sessions, each of a user of its own, among them one for each of `tokens`
 * access tokens. Gives its options, its public key, and a file of Authorization headers for each count in `tokens`.
 */
export async function fillStore(name, { live = 0, revoked = 0, tokens = [], ...settings }) {
  // The tokens must stay fresh for as long as the benchmark runs.
  const options = { dataDir: inScratch(name), ...settings };
  const { retoken, parts } = await assemble({ accessTtl: '2h', ...options }, { mode: 'create' });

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

function copySessions({ store }, prefix, count) {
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
