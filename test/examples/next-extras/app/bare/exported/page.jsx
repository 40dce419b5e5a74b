import { impersonate, issue, reauthenticate } from './actions.js';

export default function Exported() {
  return [issue, reauthenticate, impersonate].map((action, key) => <form key={key} action={action} />);
}
