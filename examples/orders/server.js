// An orders API with roles and a policy. Run it with: node examples/orders/server.js
// Then get a token with: curl localhost:3000/auth/register -d username=demo -d password=a-long-password
import { configFromEnv, createRetoken } from 'retoken';
import { createApp, policies } from './app.js';

const { port = 3000, ...settings } = configFromEnv();
const auth = await createRetoken({ registration: 'open', ...settings, policies });

const server = createApp(auth).listen(port, '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
