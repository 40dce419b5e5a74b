import { auth } from '../../../auth.js';

/** Makes one call, and tells who the user is afterwards. */
export async function POST(request) {
  const [name, ...args] = await request.json();
  try {
    const result = await auth[name](...args);
    return Response.json({ result, sub: (await auth.getUser())?.sub ?? null });
  } catch (error) {
    if (error.name !== 'RetokenError') throw error;
    return Response.json({ error: error.code }, { status: error.status });
  }
}
