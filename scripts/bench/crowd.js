import { raceGuards } from './race.js';
import { printRates } from './report.js';
import { fillStore, signTokens } from './stores.js';

/** Many tokens on one process, with the default `TOKEN_CACHE`. */
async function raceCrowds(title, entriesFor) {
  const { options, jwk } = await fillStore(title, { revoked: 100_000 });
  const entries = await entriesFor({ guard: 'retoken', options }, jwk);
  const [[, file, { script }]] = Object.values(entries);
  const results = await raceGuards({ 'No guard': [{ guard: 'none' }, file, { script }], ...entries });
  printRates(title, results, 'No guard', { withMemory: true });
}

export const crowd = () =>
  raceCrowds('100,000 tokens in turn', async (ours, jwk) => {
    const [file, how] = [await signTokens(ours.options, 100_000), { warmUp: 200_000 }];
    return {
      Retoken: [ours, file, how],
      'fast-jwt with the token as its cache key': [{ guard: 'fast-jwt', jwk, byText: true }, file, how],
    };
  });

// A race each: while one contender warms up for minutes, the unused tokens of another would leave its cache.
export const overflow = () =>
  raceCrowds('150,000 tokens in turn', async (ours) => ({
    Retoken: [ours, await signTokens(ours.options, 150_000), { warmUp: 450_000 }],
  }));

export const skewed = () =>
  raceCrowds('1,000,000 tokens, skewed', async (ours) => ({
    Retoken: [ours, await signTokens(ours.options, 1_000_000), { script: 'skewed', warmUp: 800_000 }],
  }));
