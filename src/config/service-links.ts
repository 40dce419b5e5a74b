import { isIP } from 'node:net';

/*
 * Kubernetes tells every pod of each Service in its namespace, and Docker a container of its links, in variables that
 * start with the other's name. So a Service named `retoken` or `retoken-db` puts RETOKEN_ names into the environment.
 */

export type Variable = [name: string, value: string];

const isAddress = (value: string): boolean => /^(tcp|udp|sctp):\/\/\S+:\d+$/.test(value);

/** Variables that nobody writes by hand. The first group in each is the name of what is linked. */
const SIGNS: [name: RegExp, fits: (value: string) => boolean][] = [
  [/^(.+)_PORT$/, isAddress],
  [/^(.+)_PORT_\d+_(TCP|UDP|SCTP)(_|$)/, () => true],
  [/^(.+)_SERVICE_HOST$/, (value) => isIP(value) !== 0],
  [/^(.+)_NAME$/, (value) => /^(\/[\w.-]+){2}$/.test(value)],
];

/** What follows that name in its other variables. Where nothing is linked, these are more likely mistakes. */
const COMPANIONS = /^_(SERVICE_PORT(_.+)?|ENV_.+)$/;

/** Leaves out what a platform has set for a link. `RETOKEN_PORT=8080` is not that, and stays. */
export function withoutServiceLinks(variables: Variable[]): Variable[] {
  const linked = [...new Set(variables.flatMap(linksShownBy))];
  const isCompanion = ([name]: Variable): boolean =>
    linked.some((link) => name.startsWith(link) && COMPANIONS.test(name.slice(link.length)));
  return variables.filter((variable) => linksShownBy(variable).length === 0 && !isCompanion(variable));
}

function linksShownBy([name, value]: Variable): string[] {
  return SIGNS.flatMap(([pattern, fits]) => (fits(value) ? (pattern.exec(name)?.[1] ?? []) : []));
}
