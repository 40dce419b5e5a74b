import { auth } from '../../../auth.js';

export const { GET, POST, DELETE, OPTIONS } = auth.routes({ only: ['auth'] });
