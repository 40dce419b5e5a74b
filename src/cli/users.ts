import type { Command } from 'commander';
import { usernameSchema } from '../accounts/credentials.js';
import {
  type AccountFields,
  type AccountView,
  addAccount,
  changeAccount,
  pageOfAccounts,
  removeAccount,
  viewOfAccount,
  withAccount,
} from '../accounts/manage.js';
import { createPasswords } from '../accounts/passwords.js';
import { RetokenError } from '../base/errors.js';
import type { Core } from '../sessions/core.js';
import { type Account, findAccount, findAccountByUsername } from '../store/tables/accounts.js';
import { rolesSchema } from '../tokens/claims.js';
import { argument, example, operator, repeated, withCore } from './context.js';
import { importUsers } from './import.js';
import { printList, report } from './output.js';
import { readNewPassword } from './prompt.js';

const PASSWORD_STDIN = [
  '--password-stdin',
  'read the password from standard input instead of asking',
] as const;

export function defineUsers(program: Command): void {
  const users = program
    .command('users')
    .description('manage accounts')
    .addHelpText('after', example('retoken users list'));
  const subcommand = (usage: string, description: string, sample: string): Command =>
    users
      .command(usage)
      .description(description)
      .addHelpText('after', example(`retoken users ${sample}`));

  subcommand('add <name>', 'create an account', 'add demo --role support')
    .option('--role <role>', 'give it a role; may be repeated', repeated)
    .option(...PASSWORD_STDIN)
    .action(add);
  subcommand('list', 'list accounts', 'list --json').action(list);
  subcommand('lock <name>', 'end its sessions and refuse its logins', 'lock demo').action(
    (name: string, _options, command: Command) => change(command, name, 'Locked', () => ({ locked: true })),
  );
  subcommand('unlock <name>', 'allow its logins again', 'unlock demo').action(
    (name: string, _options, command: Command) =>
      change(command, name, 'Unlocked', () => ({ locked: false })),
  );
  subcommand('delete <name>', 'end its sessions and delete it', 'delete demo').action(remove);
  subcommand('passwd <name>', 'set its password and end its sessions', 'passwd demo')
    .option(...PASSWORD_STDIN)
    .action((name: string, _options, command: Command) =>
      change(command, name, 'Changed the password of', async () => ({
        passwordHash: await newPasswordHash(command),
      })),
    );
  subcommand(
    'roles <name> [roles...]',
    'replace its roles; none removes all',
    'roles demo support billing',
  ).action((name: string, given: string[], _options, command: Command) => {
    const roles = argument(command, rolesSchema, given, 'A role');
    return change(
      command,
      name,
      roles.length > 0 ? `Set the roles ${roles.join(', ')} for` : 'Removed all roles of',
      () => ({ roles }),
    );
  });
  subcommand('import <file>', 'create accounts from a CSV or JSON file, all or none', 'import users.csv')
    .option('--dry-run', 'check the file, and change nothing')
    .option('--keep-ids', 'make the column id the subject of each account')
    .option('--map <field=column>', 'read a field from another column; may be repeated', repeated)
    .option('--plain-passwords', 'what looks like a hash in the column password really is a password')
    .action(importUsers);
}

async function add(name: string, { role = [] }: { role?: string[] }, command: Command): Promise<void> {
  const username = argument(command, usernameSchema, name, 'The username');
  const roles = argument(command, rolesSchema, role, '--role');
  const passwordHash = await newPasswordHash(command);
  const account = await withCore(command, 'create', (core) =>
    core.commit(operator(), (change) => addAccount(change, { username, passwordHash, roles })),
  );
  report(command, viewOfAccount(account), `Added ${account.username} (${account.id}).`);
}

function list(_options: object, command: Command): Promise<void> {
  return withCore(command, 'existing', (core) =>
    printList<AccountView>(
      command,
      'accounts',
      {
        USERNAME: (account) => account.username,
        ID: (account) => account.id,
        STATE: (account) => (account.locked ? 'locked' : 'active'),
        CREATED: (account) => account.created_at,
        ROLES: (account) => account.roles.join(', '),
      },
      (page) => pageOfAccounts(core, page),
    ),
  );
}

function change(
  command: Command,
  name: string,
  done: string,
  fieldsOf: () => Partial<AccountFields> | Promise<Partial<AccountFields>>,
): Promise<void> {
  return withCore(command, 'existing', async (core) => {
    const { id } = await accountNamed(core, name);
    const fields = await fieldsOf();
    const account = await withAccount(core, id, operator(), (change, before) =>
      changeAccount(change, before, fields),
    );
    report(command, viewOfAccount(account), `${done} ${account.username}.`);
  });
}

function remove(name: string, _options: object, command: Command): Promise<void> {
  return withCore(command, 'existing', async (core) => {
    const account = await accountNamed(core, name);
    await withAccount(core, account.id, operator(), removeAccount);
    report(command, viewOfAccount(account), `Deleted ${account.username}.`);
  });
}

async function accountNamed(core: Core, name: string): Promise<Account> {
  const [named, withId] = await core.store.read(async (db) => [
    await findAccountByUsername(db, name),
    await findAccount(db, name),
  ]);
  // Anyone who can register can take another account's id as a username.
  if (named && withId && named.id !== withId.id) {
    throw new RetokenError(
      'invalid_request',
      `"${name}" is ambiguous: it is the id of "${withId.username}" and the username of ${named.id}. Give one of those.`,
    );
  }
  const account = named ?? withId;
  if (!account) throw new RetokenError('not_found', `There is no user "${name}".`);
  return account;
}

async function newPasswordHash(command: Command): Promise<string> {
  return createPasswords().hash(await readNewPassword(command));
}
