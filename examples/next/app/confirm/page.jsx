import { redirect } from 'next/navigation';
import { RetokenError } from 'retoken';
import { auth } from '../../auth.js';

async function confirm(form) {
  'use server';
  const next = String(form.get('next') ?? '/');
  try {
    await auth.reauthenticate({ password: String(form.get('password')) });
  } catch (error) {
    if (!(error instanceof RetokenError) || error.code === 'invalid_setting') throw error;
    redirect(`/confirm?${new URLSearchParams({ error: error.code, next })}`);
  }
  auth.returnTo(next);
}

export default async function Confirm({ searchParams }) {
  await auth.requireUser();
  const { error, next = '/' } = await searchParams;
  return (
    <form action={confirm}>
      <h1>Confirm your password</h1>
      {error && <p>{error === 'forbidden' ? 'Wrong password.' : 'Try again.'}</p>}
      <input type="hidden" name="next" value={next} />
      <label>
        Password <input name="password" type="password" autoComplete="current-password" required />
      </label>
      <button>Confirm</button>
    </form>
  );
}
