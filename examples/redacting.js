// Keeps passwords and tokens out of pino-http's log and out of Sentry. Run it with: node examples/redacting.js
import * as Sentry from '@sentry/node';
import express from 'express';
import { pinoHttp } from 'pino-http';
import { configFromEnv, createRetoken } from 'retoken';
import { forExpress } from 'retoken/express';

Sentry.init({
  // A login's body has the password, and a refresh's has the refresh token.
  dataCollection: { httpBodies: [] },
  tracesSampleRate: 1,
  // So that this example prints what it would send. In your app, give your own DSN and no transport.
  dsn: 'http://example@127.0.0.1/1',
  transport: (options) =>
    Sentry.createTransport(options, async ({ body }) => (console.log(String(body)), {})),
});

const logRequests = pinoHttp({
  redact: [
    'req.headers.authorization',
    'req.headers.cookie',
    'res.headers.retoken',
    'res.headers["set-cookie"]',
  ],
});

const { port = 3000, ...settings } = configFromEnv();
const guard = forExpress(await createRetoken({ registration: 'open', ...settings }));
const app = express().use(logRequests, guard.routes(), guard.protect());

app.get('/orders', (req, res) => {
  Sentry.captureException(new Error('The stock is unknown.'));
  res.json({ owner: req.user.sub });
});

const server = app.listen(Number(port), '127.0.0.1', () => {
  console.log(`listening on http://127.0.0.1:${server.address().port}`);
});
