export const resolve = (specifier, context, next) =>
  next(specifier === 'ava' ? new URL('collector.js', import.meta.url).href : specifier, context);
