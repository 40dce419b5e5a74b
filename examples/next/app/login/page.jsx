import { redirect } from 'next/navigation';
import { RetokenError } from 'retoken';
import { auth } from '../../auth.js';

async function logIn(form) {
  'use server';
  const next = String(form.get('next') ?? '/');
  try {
    await auth.login({ username: String(form.get('username')), password: String(form.get('password')) });
  } catch (error) {
    if (!(error instanceof RetokenError) || error.code === 'invalid_setting') throw error;
    redirect(`/login?${new URLSearchParams({ error: error.code, next })}`);
  }
  auth.returnTo(next);
}

export default async function Login({ searchParams }) {
  const { error, next = '/' } = await searchParams;
  return (
    <form action={logIn}>
      <h1>Log in</h1>
      {error && <p>{error === 'invalid_credentials' ? 'Wrong username or password.' : 'Try again.'}</p>}
      <input type="hidden" name="next" value={next} />
      <label>
        Username <input name="username" autoComplete="username" required />
      </label>
      <label>
        Password <input name="password" type="password" autoComplete="current-password" required />
      </label>
      <button>Log in</button>
    </form>
  );
}
