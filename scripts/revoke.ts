// The revocation script: `npm run revoke -- --user NAME` is `retoken revoke --user NAME`.
import { run } from '../src/cli/run.js';

await run(['revoke', ...process.argv.slice(2)]);
