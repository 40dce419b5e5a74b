import { auth } from '../../../auth.js';

const headers = { 'Content-Type': 'text/csv', 'Content-Disposition': 'attachment; filename="orders.csv"' };

export const GET = auth.protect((request, { user }) => new Response(`owner\n${user.sub}\n`, { headers }));
