import { readFile } from 'node:fs/promises';
import { PassThrough } from 'node:stream';
import { Router } from '@koa/router';
import type { Middleware } from 'koa';
import type { AuthState } from '../../adapters/koa/host.js';
import type { Assembly } from '../../retoken.js';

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
