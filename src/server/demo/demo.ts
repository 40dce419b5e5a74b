import { readFile } from 'node:fs/promises';
import { PassThrough } from 'node:stream';
import { Router } from '@koa/router';
import type { Middleware } from 'koa';
import type { AuthState } from '../../adapters/koa/host.js';
import { SECOND } from '../../base/time.js';
import { formatDuration } from '../../config/duration.js';
import type { SettingOptions } from '../../config/schema.js';
import { AS_VARIABLES, parseSettings } from '../../config/settings.js';
import type { Assembly } from '../../retoken.js';

/** Short enough to watch, with a grace that is long enough to paste a token into the next command. */
const SHORT_ACCESS_TTL = 30 * SECOND;
const SHORT_GRACE = '90s';

/** The settings under `--demo`. Whatever was set stays as it is. */
export function withDemoDefaults(options: SettingOptions): SettingOptions {
  const usual = parseSettings(options, AS_VARIABLES);
  // A renewal window that was set has to fit into the token's life.
  const room = options.renewWithin === undefined ? 0 : 2 * usual.renewWithin;
  const accessTtl = Math.min(Math.max(SHORT_ACCESS_TTL, room), usual.accessTtl);
  return {
    registration: 'open',
    dpop: 'on',
    accessTtl: formatDuration(accessTtl),
    grace: SHORT_GRACE,
    ...options,
  };
}

const FILES = {
  '/': 'index.html',
  '/demo/page.js': 'page.js',
  '/demo/page.css': 'page.css',
  '/demo/icon.svg': 'icon.svg',
};

const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

/** Serves the demo app, which the build makes from page/. */
export function demoPages({ retoken, parts }: Assembly, stopping: AbortSignal): Middleware {
  const { settings, clock } = parts;
  const router = new Router();
  for (const [path, file] of Object.entries(FILES)) {
    router.get(path, async (ctx) => {
      ctx.set({
        'Content-Security-Policy': POLICY,
        'X-Content-Type-Options': 'nosniff',
        'Cache-Control': 'no-cache',
      });
      ctx.type = file;
      ctx.body = await readFile(new URL(`page/${file}`, import.meta.url));
    });
  }
  router.get('/demo/settings.json', (ctx) => {
    const { header, scheme, renewalHeader, envelope, renewWithin, grace, clockSkew } = settings;
    ctx.set('Cache-Control', 'no-store');
    ctx.body = {
      client: { header, scheme, renewalHeader, envelope },
      lifetimes: { renewWithin, grace, clockSkew },
      canRegister: settings.registration === 'open',
      dpop: settings.dpop,
      now: clock(),
    };
  });
  // One server-sent event, when the session ends or changes.
  router.get('/demo/events', retoken.protect(), (ctx) => {
    const events = new PassThrough();
    const end = (reason: string): void => void (events.writableEnded || events.end(`data: ${reason}\n\n`));
    const onStopping = (): void => end('unavailable');
    const stop = retoken.watch((ctx.state as AuthState).user, end);
    stopping.addEventListener('abort', onStopping);
    events.on('close', () => {
      stop();
      stopping.removeEventListener('abort', onStopping);
    });
    ctx.set({ 'Content-Type': 'text/event-stream', 'Cache-Control': 'no-store', 'X-Accel-Buffering': 'no' });
    ctx.body = events;
    events.write(': watching\n\n');
    if (stopping.aborted) onStopping();
  });
  return router.routes() as Middleware;
}
