// Reads the built package's declarations, as a user's compiler does.
import { readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import ts from 'typescript';
import { ROOT } from './folders.js';

const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const FILES = new Map(
  Object.entries(exports).flatMap(([path, { types }]) =>
    types ? [[posix.join('retoken', path), join(ROOT, types)]] : [],
  ),
);
const program = ts.createProgram([...FILES.values()], { module: ts.ModuleKind.NodeNext, strict: true });
const checker = program.getTypeChecker();

/** Parameters that take an object which Retoken or another package has made. */
const NOT_OPTIONS =
  /^(check\(request|watch\(user|(attach|tokenOf).*|.*\((auth|verifier|getAuth|getVerifier))\)$/;
const isRequest = ({ valueDeclaration }) => valueDeclaration?.type?.getText() === 'RequestOrHeaders';

const sorted = (names) => [...new Set(names)].sort();
const exportsOf = (entry) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(FILES.get(entry))));
const typeOf = (symbol) => checker.getTypeOfSymbol(symbol);
const isOurs = ({ declarations = [] }) =>
  !declarations.some((node) => node.getSourceFile().fileName.includes('/node_modules/'));

/** The members of a union, with a list standing for its items. */
function alternativesOf(type) {
  if (type.isUnion()) return type.types.flatMap(alternativesOf);
  return checker.isArrayType(type) ? alternativesOf(checker.getTypeArguments(type)[0]) : [type];
}

const fieldsOf = (types) =>
  types
    .flatMap(alternativesOf)
    .flatMap((type) => type.getProperties())
    .filter(isOurs);
const wordsOf = (types) =>
  types.flatMap(alternativesOf).flatMap((type) => (type.isStringLiteral() ? type.value : []));

/** The strings in an exported union. */
export function wordsOfUnion(entry, name) {
  const symbol = exportsOf(entry).find((each) => each.name === name);
  return sorted(wordsOf([checker.getDeclaredTypeOfSymbol(symbol)]));
}

/**
 * The options of each exported function, and of the calls on what it gives: `createRetoken().protect`. An option that
 * has fields or a choice of words gets an entry too: `createRetoken.trust`. A call that several objects share is
 * listed under the first.
 */
export function optionsOfCalls() {
  const found = {};
  const seen = new Set();

  function addOptions(path, fields, words = []) {
    const names = sorted(fields.map(({ name }) => name));
    if (names.length + words.length > 0)
      found[path] = [...names, ...sorted(words).map((word) => `'${word}'`)];
    for (const name of names) {
      const types = fields.filter((field) => field.name === name).map(typeOf);
      addOptions(`${path}.${name}`, fieldsOf(types), wordsOf(types));
    }
  }

  function addCall(path, symbol) {
    const type = typeOf(symbol);
    const signatures = type.getCallSignatures();
    const declaration = signatures[0]?.declaration ?? type.symbol;
    if (seen.has(declaration)) return;
    seen.add(declaration);

    const parameters = signatures.flatMap((signature) => signature.parameters);
    const options = parameters.filter(
      (one) => !isRequest(one) && !NOT_OPTIONS.test(`${symbol.name}(${one.name})`),
    );
    addOptions(path, fieldsOf(options.map(typeOf)));
    const results = signatures.map((signature) => checker.getAwaitedType(signature.getReturnType()));
    for (const member of fieldsOf(results)) addCall(`${path}().${member.name}`, member);
    for (const member of fieldsOf([type])) addCall(`${path}.${member.name}`, member);
  }

  for (const entry of FILES.keys()) for (const symbol of exportsOf(entry)) addCall(symbol.name, symbol);
  return found;
}
