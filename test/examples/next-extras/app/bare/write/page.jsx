import { auth } from '../../../auth.js';

async function write() {
  'use server';
  console.log(`Written by ${(await auth.requireUser()).name}`);
}

export default function Write() {
  return (
    <form action={write}>
      <button>Write</button>
    </form>
  );
}
