// `npm test` adds variables that would point a nested npm at this project.

const without = (pattern, env) =>
  Object.fromEntries(Object.entries(env).filter(([name]) => !pattern.test(name)));

/** This process's environment, with none of npm's variables. */
export const withoutNpm = () => without(/^npm_/i, process.env);

/** `env` with npm's configuration, but nothing that is about this project. */
export const outsideProject = (env) =>
  without(/^npm_(package|lifecycle|config_(local_prefix|allow_scripts))/, env);
