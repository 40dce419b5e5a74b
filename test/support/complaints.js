import { eventually } from './waiting.js';

/** On a busy machine, any connection to Redis may time out. */
const NO_COMPLAINT = /^$|^{"level":"info"|(timed out|timeout|ETIMEDOUT).*Redis is away/;

const complaintsIn = (stderr) => stderr.split('\n').filter((line) => !NO_COMPLAINT.test(line));

/** Waits for a service's first complaint: a line on standard error that is not the log's `info`. */
export const firstComplaint = ({ output }) =>
  eventually('the service complains', () => complaintsIn(output.stderr)[0]);

/** Stops a service, and checks that it has made one complaint for each of `patterns`, and no other. */
export async function complainedOf(t, service, ...patterns) {
  if (patterns.length > 0) await firstComplaint(service);
  const { code, stderr } = await service.kill('SIGTERM');
  const complaints = complaintsIn(stderr);
  t.deepEqual([code, complaints.length], [0, patterns.length], stderr);
  for (const [n, pattern] of patterns.entries()) t.regex(complaints[n], pattern);
}
