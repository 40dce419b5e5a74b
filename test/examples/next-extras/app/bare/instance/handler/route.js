import { findInstance } from '../../../../instance.js';

export const GET = async () => new Response(await findInstance());
