import type { Command } from 'commander';
import { explainSecret } from '../operator/explain-secret.js';
import { explainAccessToken, type Explanation } from '../operator/explain.js';
import type { Core } from '../sessions/core.js';
import { parseSecret } from '../tokens/session-secret.js';
import { example, withCore } from './context.js';
import { report } from './output.js';
import { readToken } from './prompt.js';

export function defineInspect(program: Command): void {
  program
    .command('inspect')
    .argument('[token...]', 'an access, refresh or API token, or a session cookie; else from standard input')
    .usage('[options] [token]')
    .description('show a token and say why it would be accepted or refused; changes nothing')
    .addHelpText('after', example('retoken inspect < token.txt'))
    .action(async (words: string[], _options: object, command: Command) => {
      const token = await readToken(command, words.join(' ') || '-');
      const explanation = await withCore(command, 'existing', (core) => explain(core, token));
      report(command, explanation, ...linesOf(explanation));
    });
}

async function explain(core: Core, text: string): Promise<Explanation> {
  const secret = parseSecret(text);
  return secret ? explainSecret(core, secret) : explainAccessToken(core, text);
}

const NOUNS = {
  access: 'access token',
  refresh: 'refresh token',
  cookie: 'session cookie',
  api: 'API token',
};

function linesOf({ kind, error, why, event, session, key, header, claims }: Explanation): string[] {
  const from = (ip: string | null, agent: string | null): string =>
    (ip ? ` from ${ip}` : '') + (agent ? ` (${agent})` : '');
  const facts = {
    Revoked: event && `${event.at} by ${event.actor}${from(event.ip, event.user_agent)}`,
    Reason: event?.reason,
    User: event?.username ?? event?.subject ?? session?.subject,
    Actor:
      session?.actor && `${session.actor.name} (${session.actor.sub}), from session ${session.actor.sid}`,
    Name: session?.api_token?.name,
    Session: session?.id ?? event?.session_id,
    Started: session && session.created_at + from(session.ip, session.user_agent),
    'Last used': session && (session.last_used_at ?? 'never'),
    'Signed by': key && `key ${key.kid} (${key.state})`,
    Header: header && JSON.stringify(header),
  };
  return [
    `This ${NOUNS[kind]} would be ${error ? `refused (${error})` : 'accepted'}.`,
    why,
    '',
    ...Object.entries(facts).flatMap(([name, value]) => (value ? `${name.padEnd(10)} ${value}` : [])),
    ...(claims ? [key ? 'Claims' : 'Claims, which anyone could have written'] : []),
    ...Object.entries(claims ?? {}).map(([name, value]) => `  ${name.padEnd(9)} ${JSON.stringify(value)}`),
  ];
}
