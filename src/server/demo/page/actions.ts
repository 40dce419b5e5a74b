import { RetokenError } from '../../../browser/index.js';
import { notify } from './dom.js';

/** Does what the user asked for, and shows its failure. */
export function act(action: () => Promise<unknown>): Promise<unknown> {
  notify('');
  return action().catch((error: Error) => notify(messageOf(error)));
}

/** For an action that must not be done twice: not while it is under way, and not by the second half of a double click. */
export function actOn<Type extends 'click' | 'submit'>(
  control: HTMLElement,
  type: Type,
  action: (event: HTMLElementEventMap[Type]) => Promise<unknown>,
): void {
  // By the second click, the first may be done, and another button may have moved under the pointer.
  control.addEventListener('click', (event) => event.detail > 1 && event.preventDefault());
  control.addEventListener(type, (event) => {
    const isRepeat = event.defaultPrevented || control.ariaBusy;
    event.preventDefault();
    if (isRepeat) return;
    control.ariaBusy = 'true';
    void act(() => action(event)).finally(() => (control.ariaBusy = null));
  });
}

/** Throws for an answer that is a failure. A 401 is none: the client has signed out, and the page says so. */
export function checked(response: Response): Response {
  if (response.ok || response.status === 401) return response;
  throw new RetokenError('unavailable', 'The request failed.', { response });
}

function messageOf(error: Error): string {
  const isOutage = error instanceof RetokenError && error.code === 'unavailable';
  if (isOutage && error.status)
    return `The service is unavailable (${String(error.status)}). Try again in a moment.`;
  return isOutage || error instanceof TypeError
    ? 'The service did not answer. Try again in a moment.'
    : error.message;
}
