import { readFile } from 'node:fs/promises';
import { Router } from '@koa/router';
import type { Middleware } from 'koa';
import type { Core } from '../sessions/core.js';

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

/** Serves the demo app, which the build makes from demo-page/. */
export function demoPages({ settings, clock }: Pick<Core, 'settings' | 'clock'>): Middleware {
  const router = new Router();
  for (const [path, file] of Object.entries(FILES)) {
    router.get(path, async (ctx) => {
      ctx.set({
        'Content-Security-Policy': POLICY,
        'X-Content-Type-Options': 'nosniff',
        'Cache-Control': 'no-cache',
      });
      ctx.type = file;
      ctx.body = await readFile(new URL(`demo-page/${file}`, import.meta.url));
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
  return router.routes() as Middleware;
}
