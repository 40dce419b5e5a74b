import type { Host } from '../guard/host.js';
import type { Accepted, User } from '../tokens/presented.js';

const ACCEPTED = Symbol('accepted');
type Keeper = { [ACCEPTED]?: Accepted | undefined };

/**
 * Gives the user to the app with `publish`, and keeps it for `require()` too. The app's own place is shared with
 * Passport and the like, whose user has shown no token.
 */
export function userKeeping<C extends object>(
  publish: (context: C, user: User | undefined) => unknown,
): Pick<Host<C>, 'userOf' | 'setUser'> {
  return {
    userOf: (context: Keeper) => context[ACCEPTED]?.claims,
    setUser(context: C & Keeper, accepted) {
      context[ACCEPTED] = accepted;
      publish(context, accepted?.claims);
    },
  };
}

export const tokenOf = (context: object): string | undefined => (context as Keeper)[ACCEPTED]?.text;
