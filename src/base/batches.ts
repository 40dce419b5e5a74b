import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { inBackground } from './background.js';

/** Cuts a long list into pieces that fit one statement. */
export function inBatches<T>(items: readonly T[], size = 250): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, n) =>
    items.slice(n * size, (n + 1) * size),
  );
}

const LARGEST_BATCH = 256;
/** How long a batch waits for the one before it, which may be stuck. */
const PATIENCE = 20;

interface Call<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/**
 * Turns a function of many items into one of a single item. The calls that come while one batch is under way form the
 * next. So a lone call waits for nothing, and each is served by a batch that began after it. If a batch fails, and
 * `mayBeOfOne` says that a single item could have caused the error, each item is tried alone.
 */
export function gathering<Item, Result>(
  run: (items: Item[]) => Promise<Result[]>,
  mayBeOfOne: (error: unknown) => boolean,
): (item: Item) => Promise<Result> {
  let waiting: Call<Item, Result>[] = [];
  let underWay = 0;
  let timer: NodeJS.Timeout | undefined;

  async function serve(calls: Call<Item, Result>[]): Promise<void> {
    try {
      const results = await run(calls.map(({ item }) => item));
      calls.forEach((call, n) => call.resolve(results[n] as Result));
    } catch (error) {
      if (calls.length > 1 && mayBeOfOne(error)) await Promise.all(calls.map((call) => serve([call])));
      else for (const call of calls) call.reject(error);
    }
  }

  function send(): void {
    clearTimeout(timer);
    if (waiting.length === 0) return;
    const calls = waiting;
    waiting = [];
    underWay++;
    inBackground(() => void serve(calls).then(() => (underWay--, send())));
  }

  return (item) =>
    new Promise((resolve, reject) => {
      const count = waiting.push({ item, resolve, reject });
      if (count === LARGEST_BATCH) send();
      else if (count === 1 && underWay === 0) setImmediate(send);
      else if (count === 1) timer = setTimeout(send, PATIENCE);
    });
}
