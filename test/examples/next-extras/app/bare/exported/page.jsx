import { issue, reauthenticate } from './actions.js';

export default function Exported() {
  return [issue, reauthenticate].map((action, key) => <form key={key} action={action} />);
}
