// The exports of a build's dist/index.js, and the options and fields that its declarations give them.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';

// Importing it would first scan all its 9 MB for the names that it exports.
const ts = createRequire(import.meta.url)('typescript');

/** These are listed elsewhere: the keys of a pipeline by pipeline-keys.js, and the codes once, under `ErrorCode`. */
const LISTED = /^(Pipeline|Steps)$|\.(pipeline|code)$|^cleanRecords\(0\)$/;
/** The engine's own options, which the types of `load` hide and those of `replay` let through. No page has them. */
const INTERNAL = ['looseStrings', 'reusedNames', 'fileName', 'onInput', 'onResume', 'verify'];
/** Some types contain themselves. */
const MAX_DEPTH = 5;

export async function libraryEntries(build) {
  const values = await import(pathToFileURL(build.path('dist/index.js')));
  return [...Object.entries(values).map(([name, value]) => `export ${name}: ${typeof value}`), ...typeEntries(build)];
}

function typeEntries(build) {
  const index = build.path('dist/index.d.ts');
  const options = { module: ts.ModuleKind.NodeNext, strict: true, types: [], lib: ['lib.es2023.d.ts'] };
  const program = ts.createProgram([index], options);
  const checker = program.getTypeChecker();
  const isOwn = ({ name, declarations }) =>
    !INTERNAL.includes(name) &&
    declarations?.some((each) => each.getSourceFile().fileName.startsWith(build.path('dist/')));

  /** `load(0).to` is the option `to` of the first parameter, and `load().read` a field of the result. */
  function* walk(type, path, depth) {
    if (depth > MAX_DEPTH || LISTED.test(path)) return;
    if (type.isUnion()) for (const each of type.types) yield* walk(each, path, depth);
    else if (type.isStringLiteral()) yield `${path}: "${type.value}"`;
    else if (checker.isArrayType(type)) yield* walk(checker.getTypeArguments(type)[0], `${path}[]`, depth + 1);
    else if (type.flags & ts.TypeFlags.BooleanLike) yield `${path}: boolean`;
    else if (type.flags & (ts.TypeFlags.String | ts.TypeFlags.Number)) yield `${path}: ${checker.typeToString(type)}`;
    else {
      for (const signature of type.getCallSignatures()) {
        for (const [n, parameter] of signature.parameters.entries()) {
          yield* walk(checker.getTypeOfSymbol(parameter), `${path}(${n})`, depth + 1);
        }
        yield* walk(checker.getAwaitedType(signature.getReturnType()), `${path}()`, depth + 1);
      }
      for (const property of type.getProperties().filter(isOwn)) {
        const inner = `${path}.${property.name}`;
        // An option that becomes required breaks the callers that leave it out.
        if (/^\w+\(\d\)/.test(path) && property.flags & ts.SymbolFlags.Optional) yield `${inner}: optional`;
        yield inner;
        yield* walk(checker.getTypeOfSymbol(property), inner, depth + 1);
      }
    }
  }

  return checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(index))).flatMap((exported) => {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    const isType = symbol.flags & ts.SymbolFlags.Type;
    const type = isType ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol);
    return [`declare ${exported.name}`, ...walk(type, exported.name, 0)];
  });
}
