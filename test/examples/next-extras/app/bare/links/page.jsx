import Link from 'next/link';

export default function Links() {
  return (
    <Link href="/bare/leave" prefetch>
      Leave
    </Link>
  );
}
