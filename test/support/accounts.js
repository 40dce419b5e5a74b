import { changeAccount, removeAccount, withAccount } from '../../dist/accounts/manage.js';

const OPERATOR = { actor: 'test' };

/** What `retoken users` and /admin/users do, on an instance that has the test's clock. */
export function editAccount({ parts }, id, fields) {
  return withAccount(parts, id, OPERATOR, (change, account) => changeAccount(change, account, fields));
}

export function deleteAccount({ parts }, id) {
  return withAccount(parts, id, OPERATOR, removeAccount);
}
