import { setMaxListeners } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { SettingOptions, Settings } from '../config/schema.js';
import { AS_VARIABLES, parseSettings } from '../config/settings.js';
import { assemble } from '../retoken.js';
import { createApp } from './app.js';
import { demoPages, withDemoDefaults } from './demo/demo.js';
import { drain, listen } from './listen.js';

export interface Service {
  url: string;
  settings: Settings;
  stop(): Promise<void>;
}

export async function startService(given: SettingOptions, { demo = false } = {}): Promise<Service> {
  const options = demo ? withDemoDefaults(given) : given;
  // The port comes first: a busy one then leaves no data folder behind, and the default issuer needs its number.
  const { server, url } = await listen(parseSettings(options, AS_VARIABLES));
  const early: [IncomingMessage, ServerResponse][] = [];
  server.on('request', (request, response) => early.push([request, response]));

  const setup = { mode: 'create', defaultIssuer: url, naming: AS_VARIABLES } as const;
  const assembly = await assemble(options, setup).catch((error: unknown) => {
    server.close().closeAllConnections();
    throw error;
  });
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const handle = createApp(assembly, demo ? demoPages(assembly, stopping.signal) : undefined).callback();
  server.removeAllListeners('request').on('request', (request, response) => void handle(request, response));
  for (const exchange of early.splice(0)) void handle(...exchange);

  return {
    url,
    settings: assembly.parts.settings,
    async stop() {
      stopping.abort();
      await drain(server);
      await assembly.retoken.close();
    },
  };
}
