import { envNameOf } from './schema.js';

/** How a message speaks of settings, so that its advice is something that its reader can type. */
export interface Naming {
  nameOf: (option: string) => string;
  /** A setting with a value. */
  assignment: (option: string, value: string) => string;
  /** How the operator makes an account. */
  addUser: string;
}

/** For the library's user. */
export const AS_OPTIONS: Naming = {
  nameOf: (option) => option,
  assignment: (option, value) => `${option}: '${value}'`,
  addUser: 'call auth.users.create()',
};

/** For the user of the command and the service. */
export const AS_VARIABLES: Naming = {
  nameOf: envNameOf,
  assignment: (option, value) => `${envNameOf(option)}=${value}`,
  addUser: 'run "retoken users add"',
};
