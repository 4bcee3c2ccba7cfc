import { EtlError } from '../core/errors.js';

/** The functions that find nodes, with the fewest and the most arguments of each. */
const FINDERS = {
  entries: [0, 1],
  member: [1, 2],
  column: [1, 2],
  rows: [0, 0],
  named: [3, 4],
  others: [3, Infinity],
  any: [1, Infinity],
  union: [1, Infinity],
} as const;
/** The functions that end a path, and say how its node is read. */
const READERS = {
  text: [0, 0],
  key: [0, 1],
  value: [0, 0],
  prose: [0, 0],
  markup: [0, 0],
  position: [0, 1],
  digest: [1, Infinity],
} as const;
const FUNCTIONS = { ...FINDERS, ...READERS };

export type FinderName = keyof typeof FINDERS;
export type ReaderName = keyof typeof READERS;

export interface PathCall<Name = FinderName | ReaderName> {
  name: Name;
  args: string[];
}

export interface PathStep {
  /** A name, `*` for any element, `..` for the parent, or a call as it is written. */
  name: string;
  call?: PathCall;
  /** The name was quoted, so it has no special meaning, and its prefix (or the lack of one) must match. */
  exact: boolean;
  /** The step follows `//`, and matches at any depth. */
  deep: boolean;
  /** `[2]`: only the second match. */
  nth?: number;
  /** `[@lang='en']` or `[@lang]`: only a match with such an attribute or child. */
  having?: { name: string; equals?: string };
}

export interface Path {
  from: 'here' | 'record' | 'document';
  steps: PathStep[];
}

const QUOTED = /"(?:[^"\\]|\\.)*"/g;
const CALL = `(${Object.keys(FUNCTIONS).join('|')})\\((?:${QUOTED.source}(?:, *${QUOTED.source})*)?\\)(?=$|[/[])`;
const PREDICATE = /\[(?:([1-9]\d*)|([^\]='"\s]+)\s*(?:=\s*(?:'([^']*)'|"([^"]*)"))?)\]/;
/** A position such as `[2]` needs no name before it, because the items of an array have none. */
const STEP = new RegExp(`(${CALL}|${QUOTED.source}|[^/[\\]"]+|(?=\\[\\d))(?:${PREDICATE.source})?`, 'y');

export function parsePath(text: string): Path {
  const start = /^\$record(?=\/|$)/.exec(text)?.[0] ?? '';
  const from = startOf(text, start !== '');
  const steps: PathStep[] = [];
  if (text === '') throw badPath(text, 0);
  let at = start.length;
  while (at < text.length) {
    const slashes = /^\/{0,2}/.exec(text.slice(at))![0].length;
    STEP.lastIndex = at + slashes;
    const match = slashes > 0 || at === 0 ? STEP.exec(text) : null;
    if (!match || match[0] === '') throw badPath(text, at + slashes);
    const [, written, called, nth, having, single, double] = match;
    // Refuse XPath predicates such as `[0]` and `[last()]`, which would silently match nothing here.
    if (having && /^-?\d+$|[()<>!]/.test(having)) throw badPath(text, match.index + written.length + 1);
    const exact = written.startsWith('"');
    const step: PathStep = { name: exact ? unquote(written, text) : written, exact, deep: slashes === 2 };
    if (called) step.call = callOf(called as PathCall['name'], written, text);
    if (nth) step.nth = Number(nth);
    if (having) step.having = { name: having, equals: single ?? double };
    if (written !== '.') steps.push(step);
    at = match.index + match[0].length;
  }
  return { from, steps };
}

function callOf(name: PathCall['name'], written: string, path: string): PathCall {
  const args = (written.match(QUOTED) ?? []).map((quoted) => unquote(quoted, path));
  const [fewest, most] = FUNCTIONS[name];
  if (args.length < fewest || args.length > most) throw badPath(path, path.indexOf(written) + name.length + 1);
  if (name === 'position' && !/^\d*$/.test(args.join())) throw badPath(path, path.indexOf(written) + name.length + 1);
  if (name === 'column' && args.length > 1) parsePath(args[1]);
  if (name === 'union') args.forEach(parsePath);
  return { name, args };
}

/** The call that says how the nodes of a path are read, if the path ends in one. */
export function readerOf({ steps }: Path): PathCall<ReaderName> | undefined {
  const call = steps.at(-1)?.call;
  return call && call.name in READERS ? (call as PathCall<ReaderName>) : undefined;
}

export function finderOf({ call }: PathStep): PathCall<FinderName> | undefined {
  return call && call.name in FINDERS ? (call as PathCall<FinderName>) : undefined;
}

/** A call as a step of a path. Arguments that are undefined are left out. */
export function callStep(name: PathCall['name'], ...args: (string | undefined)[]): string {
  return `${name}(${args.flatMap((arg) => (arg === undefined ? [] : JSON.stringify(arg))).join(', ')})`;
}

function startOf(path: string, namesRecord: boolean): Path['from'] {
  if (namesRecord) return 'record';
  return /^\/(?!\/)/.test(path) ? 'document' : 'here';
}

/** A name as a step of a path, in quotes if it would otherwise mean something else. */
export function quoteStep(name: string): string {
  const isCall = name.endsWith('()') && Object.hasOwn(FUNCTIONS, name.slice(0, -'()'.length));
  return isCall || /^(\.\.?|\*|\$record|)$|[/[\]"]|^\s|\s$/.test(name) ? JSON.stringify(name) : name;
}

export function isParentStep(step: PathStep): boolean {
  return step.name === '..' && !step.exact;
}

/** Whether the nodes of `inner` are nodes of `outer` or their descendants. An absent path means the record itself. */
export function encloses(outer: string | undefined, inner: string | undefined): boolean {
  const [outerSteps, innerSteps] = [outer, inner].map((path) => parsePath(path ?? '.').steps);
  return outerSteps.every((step, index) => step.name === innerSteps[index]?.name);
}

function unquote(quoted: string, path: string): string {
  try {
    return JSON.parse(quoted) as string;
  } catch {
    throw badPath(path, path.indexOf(quoted));
  }
}

function badPath(text: string, at: number): EtlError {
  return new EtlError('ETL_PIPELINE', `the path "${text}" cannot be read at character ${at + 1}.`, {
    hint: "Paths look like title, stars/star, @id, ../name or title[@lang='en'].",
  });
}
