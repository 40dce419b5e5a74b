export { default } from '../../page.jsx';

export const dynamic = 'force-static';
