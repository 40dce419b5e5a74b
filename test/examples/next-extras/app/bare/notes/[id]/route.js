import { auth } from '../../../../auth.js';

const answer = async (request, { user }, { params }) => Response.json({ ...(await params), by: user.name });

export const POST = auth.protect(answer);
export const GET = auth.protect(answer, { role: 'staff' });
