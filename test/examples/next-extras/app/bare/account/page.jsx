export { default } from '../../account/page.jsx';
