import { findInstance } from '../../../instance.js';

export const dynamic = 'force-dynamic';

export default async function Instance() {
  return <h1>{await findInstance()}</h1>;
}
