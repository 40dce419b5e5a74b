import type { Settings } from './schema.js';

/** What an earlier release would mishandle. The names are stored, and verifiers send them, so none may change. */
export const FEATURES = ['RS256', 'DPoP', 'impersonation'] as const;
export type Feature = (typeof FEATURES)[number];

const IS_ASKED_FOR: Record<Feature, (settings: Settings) => boolean> = {
  RS256: ({ signingAlgorithm }) => signingAlgorithm === 'RS256',
  DPoP: ({ dpop }) => dpop !== 'off',
  // It has no setting, and is on while it is in use.
  impersonation: () => false,
};

export function featuresAskedFor(settings: Settings): Feature[] {
  return FEATURES.filter((feature) => IS_ASKED_FOR[feature](settings));
}
