// AVA turns them on, which slows the start of each test file.
process.setSourceMapsEnabled(false);
