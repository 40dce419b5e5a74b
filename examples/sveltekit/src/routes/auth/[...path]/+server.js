import { forFetch } from 'retoken/fetch';
import { getAuth } from '../../../lib/server/auth.js';

const routes = forFetch(getAuth).routes();

export const fallback = ({ request, getClientAddress }) => routes(request, { ip: getClientAddress() });
