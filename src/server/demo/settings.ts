import { SECOND } from '../../base/time.js';
import { formatDuration } from '../../config/duration.js';
import { AS_VARIABLES } from '../../config/naming.js';
import type { SettingOptions } from '../../config/schema.js';
import { parseSettings } from '../../config/settings.js';

/** Short enough to watch, with a grace that is long enough to paste a token into the next command. */
const SHORT_ACCESS_TTL = 30 * SECOND;
const SHORT_GRACE = '90s';

/** The settings under `--demo`. Whatever was set stays as it is. */
export function withDemoDefaults(options: SettingOptions): SettingOptions {
  const usual = parseSettings(options, AS_VARIABLES);
  // A renewal window that was set has to fit into the token's life.
  const room = options.renewWithin === undefined ? 0 : 2 * usual.renewWithin;
  const accessTtl = Math.min(Math.max(SHORT_ACCESS_TTL, room), usual.accessTtl);
  return { registration: 'open', accessTtl: formatDuration(accessTtl), grace: SHORT_GRACE, ...options };
}
