// `npm start`: the demo, or the plain service in production. It runs in this process, so that signals reach it.
import { run } from '../dist/cli/run.js';

await run(['serve', ...(process.env.NODE_ENV === 'production' ? [] : ['--demo']), ...process.argv.slice(2)]);
