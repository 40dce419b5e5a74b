import { redirect } from 'next/navigation';
import { auth } from '../../auth.js';

async function logOut() {
  'use server';
  await auth.logout();
  redirect('/');
}

export default async function Orders() {
  const user = await auth.requireUser();
  return (
    <>
      <h1>Orders of {user.name}</h1>
      <a href="/orders/export">Download</a>
      <form action={logOut}>
        <button>Log out</button>
      </form>
    </>
  );
}
