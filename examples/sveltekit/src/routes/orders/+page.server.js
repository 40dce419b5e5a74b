export const load = ({ locals }) => ({ owner: locals.user.name });
