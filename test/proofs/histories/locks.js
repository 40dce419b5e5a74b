// Web Locks, for one name.

/** Returns the function that gives a tab its `navigator.locks`. */
export function createLocks() {
  /** The holder comes first. */
  let line = [];

  function grant() {
    const [claim] = line;
    if (!claim || claim.isGranted) return;
    claim.isGranted = true;
    claim.tab.task('lock', 1, () => line.includes(claim) && claim.begin());
  }
  function drop(isDropped) {
    line = line.filter((claim) => !isDropped(claim));
    grant();
  }

  return (tab) => {
    tab.onClose(() => drop((claim) => claim.tab === tab));
    const request = (_name, { signal, steal }, work) =>
      new Promise((resolve, reject) => {
        const release = () => drop((other) => other === claim);
        let hasBegun = false;
        const claim = {
          tab,
          begin() {
            hasBegun = true;
            work().finally(release).then(resolve, reject);
          },
          lose: () => tab.task('lock', 1, () => reject(new Error('AbortError'))),
        };
        signal?.throwIfAborted();
        signal?.addEventListener('abort', () => hasBegun || (release(), reject(signal.reason)));
        if (steal) line.shift()?.lose();
        line = steal ? [claim, ...line] : [...line, claim];
        grant();
      });
    return { request };
  };
}
