// What a bundler gets for `#externals`, in place of externals.cts. Only bundlers know the condition "module".
export const isBundled = true;
