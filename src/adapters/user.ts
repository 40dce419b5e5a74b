import type { Host } from '../guard/host.js';
import type { User } from '../tokens/presented.js';

const CLAIMS = Symbol('claims');

/**
 * Gives the user to the app with `publish`, and keeps it for `require()` too. The app's own place is shared with
 * Passport and the like, whose user has shown no token.
 */
export function userKeeping<C extends object>(
  publish: (context: C, user: User | undefined) => unknown,
): Pick<Host<C>, 'userOf' | 'setUser'> {
  type Keeper = C & { [CLAIMS]?: User | undefined };
  return {
    userOf: (context: Keeper) => context[CLAIMS],
    setUser(context: Keeper, accepted) {
      context[CLAIMS] = accepted?.claims;
      publish(context, accepted?.claims);
    },
  };
}
