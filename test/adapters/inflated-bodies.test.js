// The limit on a body holds also where the app's own parser, which allows more, has read it first.
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { getRequestListener } from '@hono/node-server';
import test from 'ava';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import bodyParser from 'koa-bodyparser';
import { forExpress } from 'retoken/express';
import { forFastify } from 'retoken/fastify';
import { forHono } from 'retoken/hono';
import { startApp } from '../support/app.js';
import { listen } from '../support/http.js';

const limit = '5mb';
const withParsers = (express) => (auth) =>
  express().use(
    express.json({ limit }),
    express.urlencoded({ limit, extended: true }),
    forExpress(auth).routes(),
  );

const APPS = {
  Koa: (auth) => new Koa().use(bodyParser({ jsonLimit: limit, formLimit: limit })).use(auth.routes()),
  'Express 4': withParsers(express4),
  'Express 5': withParsers(express5),
  'Express, with a raw parser': (auth) =>
    express5().use(express5.raw({ limit, type: '*/*' }), forExpress(auth).routes()),
  Fastify: async (auth) =>
    (await Fastify({ bodyLimit: 5_000_000 }).register(forFastify(auth).routes()).ready()).routing,
  Hono(auth) {
    const app = new Hono().use((c, next) => c.req.arrayBuffer().then(next), forHono(auth).routes());
    return getRequestListener(app.fetch, { overrideGlobalObjects: false });
  },
};

const FORMATS = {
  'application/json': JSON.stringify,
  'application/x-www-form-urlencoded': (fields) => String(new URLSearchParams(fields)),
};
/** The ways to send a body whose size no header tells. */
const WAYS = {
  gzipped: (text) => ({ body: gzipSync(text), headers: { 'Content-Encoding': 'gzip' } }),
  chunked: (text) => ({ body: Readable.from([Buffer.from(text)]) }),
};

for (const [name, listenerOf] of Object.entries(APPS)) {
  test(`${name}: after the app's parser, a gzipped or chunked body is held to 64 KiB`, async (t) => {
    const { auth } = await startApp(t);
    const api = await listen(t, await listenerOf(auth));
    for (const [type, format] of Object.entries(FORMATS)) {
      for (const [way, send] of Object.entries(WAYS)) {
        for (const [size, status] of [
          [65_000, 200],
          [66_000, 413],
          [1_000_000, 413],
        ]) {
          const { refresh_token } = await auth.issue({ subject: 'user-1' });
          const { body, headers } = send(
            format({ grant_type: 'refresh_token', refresh_token, padding: 'x'.repeat(size) }),
          );
          const answer = await api.send('POST', '/oauth/token', {
            body,
            headers: { ...headers, 'Content-Type': type },
          });
          t.is(answer.status, status, `${size} bytes of ${type}, ${way}`);
        }
      }
    }
  });
}
