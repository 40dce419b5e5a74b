import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from './folders.js';

const STRICTLY = '--noEmit --strict --module nodenext --target es2022 --types node --skipDefaultLibCheck';

/** The files of other packages, parsed once for all the checks of a test file. */
const parsed = new Map();

/** Checks files as `tsc` does with these arguments, strictly, and gives the errors that it would print. */
export function compile(cwd, ...args) {
  const { options, fileNames, errors } = ts.parseCommandLine([...STRICTLY.split(' '), ...args]);
  const host = ts.createCompilerHost(options);
  const { getSourceFile } = host;
  host.getCurrentDirectory = () => cwd;
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseForTypeErrors;
  host.getSourceFile = (path, ...rest) => {
    if (!join(path).startsWith(join(ROOT, 'node_modules'))) return getSourceFile(path, ...rest);
    if (!parsed.has(path)) parsed.set(path, getSourceFile(path, ...rest));
    return parsed.get(path);
  };
  const rootNames = fileNames.map((name) => join(cwd, name));
  const program = ts.createProgram({ rootNames, options, host });
  return ts.formatDiagnostics([...errors, ...ts.getPreEmitDiagnostics(program)], host);
}
