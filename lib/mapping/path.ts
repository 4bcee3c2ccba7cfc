import { EtlError } from '../core/errors.js';

export interface PathStep {
  /** A name, `*` for any element, `..` for the parent, or `text()` for the text that is not in a child. */
  name: string;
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

const STEP = /("(?:[^"\\]|\\.)*"|[^/[\]"]+)(?:\[(?:([1-9]\d*)|([^\]='"\s]+)\s*(?:=\s*(?:'([^']*)'|"([^"]*)"))?)\])?/y;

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
    if (!match) throw badPath(text, at + slashes);
    const [, written, nth, having, single, double] = match;
    // Refuse XPath predicates such as `[0]` and `[last()]`, which would silently match nothing here.
    if (having && /^-?\d+$|[()<>!]/.test(having)) throw badPath(text, match.index + written.length + 1);
    const exact = written.startsWith('"');
    const step: PathStep = { name: exact ? unquote(written, text) : written, exact, deep: slashes === 2 };
    if (nth) step.nth = Number(nth);
    if (having) step.having = { name: having, equals: single ?? double };
    if (written !== '.') steps.push(step);
    at = STEP.lastIndex;
  }
  return { from, steps };
}

function startOf(path: string, namesRecord: boolean): Path['from'] {
  if (namesRecord) return 'record';
  return /^\/(?!\/)/.test(path) ? 'document' : 'here';
}

/** A name as a step of a path, in quotes if it would otherwise mean something else. */
export function quoteStep(name: string): string {
  return /^(\.\.?|\*|text\(\)|\$record|)$|[/[\]"]|^\s|\s$/.test(name) ? JSON.stringify(name) : name;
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
