import { auth } from './auth.js';

export const proxy = auth.proxy({ except: ['/', '/auth/*rest'] });
