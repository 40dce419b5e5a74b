import { interleave, load, peakMemoryOf, startServer, stopAll } from './rig.js';

/**
 * Each entry is `[the config of servers/guarded.js, a file of tokens, how to send them]`. The last may give `script`,
 * `header`, `renewed` if each response must have a `ReToken`, and `warmUp`, a number of requests.
 */
export async function raceGuards(entries) {
  const servers = [];
  const contenders = {};
  try {
    for (const [name, [config, file, how = {}]] of Object.entries(entries)) {
      const { script = 'get', header = 'Authorization', renewed = false, warmUp = 0 } = how;
      const server = await startServer('guarded', config);
      servers.push(server);
      if (config.guard !== 'none' && (await server.api.get('/', 'a.b.c')).status < 400)
        throw new Error(`${name} lets anything in.`);
      // Each round goes on where the last one stopped, so that every token has its turn.
      let sent = 0;
      contenders[name] = async () => {
        const result = await load(server.url, script, [file, header, sent, renewed ? 'renewed' : 'not']);
        sent += result.requests;
        return { ...result, memory: peakMemoryOf(server) };
      };
      while (sent < warmUp) await contenders[name]();
    }
    return await interleave(contenders);
  } finally {
    await stopAll(servers);
  }
}
