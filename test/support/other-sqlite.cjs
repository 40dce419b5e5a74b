// Preloaded on the newest Node, to load the SQLite driver that newest-node.js has compiled for it.
const { dlopen } = process;
process.dlopen = (module, path, ...flags) =>
  dlopen(module, path.endsWith('better_sqlite3.node') ? process.env.TEST_SQLITE_BINARY : path, ...flags);
