import { OutgoingMessage } from 'node:http';

/** The versions on which the conformance suite and the main job run, each with the names of its packages in package.json. */
export const VERSIONS = {
  'Koa 2.0': ['koa20', 'koa-router8'],
  'Koa 2': ['koa2', '@koa/router'],
  'Koa 3': ['koa', '@koa/router'],
  'Express 4.0': ['express40'],
  'Express 4': ['express4'],
  'Express 5': ['express'],
  'Fastify 4.23': ['fastify4'],
  Fastify: ['fastify'],
  'Hono 4.0': ['hono4'],
  Hono: ['hono'],
  'Hono 5': ['hono5'],
  'retoken/fetch': [],
  'node:http': [],
};

/** Those of the quick run. */
export const ONE_OF_EACH = ['Koa 3', 'Express 5', 'Fastify', 'Hono', 'retoken/fetch', 'node:http'];

/** The two ends of each range that Retoken claims. */
export const RANGES = [
  { from: 'Koa 2.0', to: 'Koa 3', oldest: { koa: '2.0.0', '@koa/router': '8.0.0' } },
  { from: 'Express 4.0', to: 'Express 5', oldest: { express: '4.0.0' } },
  { from: 'Fastify 4.23', to: 'Fastify', oldest: { fastify: '4.23.0' } },
  { from: 'Hono 4.0', to: 'Hono 5', oldest: { hono: '4.0.0' } },
];

/** Koa 2.0 and Express 4.0 read `res._headers`, which later Nodes lack. There, the same major version stands in. */
const STAND_INS =
  '_headers' in OutgoingMessage.prototype ? {} : { 'Koa 2.0': 'Koa 2', 'Express 4.0': 'Express 4' };

export const forThisNode = (names) => [...new Set(names.map((name) => STAND_INS[name] ?? name))];
