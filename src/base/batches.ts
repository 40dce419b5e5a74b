/** Cuts a long list into pieces that fit one statement. */
export function inBatches<T>(items: readonly T[], size = 250): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, n) =>
    items.slice(n * size, (n + 1) * size),
  );
}
