import { setMaxListeners } from 'node:events';
import type { SettingOptions, Settings } from '../config/schema.js';
import { AS_VARIABLES, parseSettings } from '../config/settings.js';
import { assemble } from '../retoken.js';
import { createApp } from './app.js';
import { demoPages, withDemoDefaults } from './demo/demo.js';
import { drain, reservePort } from './listen.js';

export interface Service {
  url: string;
  settings: Settings;
  stop(): Promise<void>;
}

export async function startService(given: SettingOptions, { demo = false } = {}): Promise<Service> {
  const options = demo ? withDemoDefaults(given) : given;
  // The port comes first: a busy one then leaves no data folder behind, and the default issuer needs its number.
  const port = await reservePort(parseSettings(options, AS_VARIABLES));
  const { url } = port;

  const setup = { mode: 'create', defaultIssuer: url, naming: AS_VARIABLES } as const;
  const assembly = await assemble(options, setup).catch((error: unknown) => {
    port.release();
    throw error;
  });
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const handle = createApp(assembly, demo ? demoPages(assembly, stopping.signal) : undefined).callback();
  const server = await port.open().catch(async (error: unknown) => {
    await assembly.retoken.close();
    throw error;
  });
  server.on('request', (request, response) => void handle(request, response));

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
