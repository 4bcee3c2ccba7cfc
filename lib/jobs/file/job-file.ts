import { readFile } from 'node:fs/promises';
import { dirname, isAbsolute, join } from 'node:path';
import { ConfigError } from '../../config/config-error.js';
import { EtlError, messageOf, type Position, systemCode } from '../../core/errors.js';
import { nearest, suggest } from '../../core/suggest.js';
import { decodeWhole } from '../../sources/encoding/decode.js';
import type { ConfigNode } from './config-node.js';
import { parseHocon } from './hocon.js';
import { JOB_OPERATORS, operandCount, type Operator, type OperatorName } from './operators.js';
import { type ConfigValue, JobFileError, VariableResolver, type Variables } from './variable-resolver.js';

export interface JobStep {
  operator: Operator;
  /** The step's name in messages: `operator 3 (join)`. */
  label: string;
  position: Position;
}

type Notify = (message: string) => void;

const MAX_INCLUDE_DEPTH = 20;

/** Reads a HOCON or YAML job, and checks its operators and its stack. It runs no code and opens no connection. */
export async function readJob(file: string, variables: Variables, notify: Notify): Promise<JobStep[]> {
  const resolver = new VariableResolver(await parseFile(file, notify), variables);
  const steps = resolveOperators(resolver, file).map((value, index) => {
    const position = value instanceof Map ? resolver.positions.get(value) : undefined;
    return toStep(value, index + 1, position ?? { source: file }, notify);
  });
  checkStack(steps);
  return steps;
}

/** Whether a file is meant as a job, and not as a pipeline. */
export async function isJobFile(file: string): Promise<boolean> {
  const text = await readText(file).catch(() => undefined);
  return /\.(conf|hocon)$/i.test(file) || /^(\s*\{\s*)?["']?etl["']?\s*[:={.]/m.test(text ?? '');
}

/** Adds the step's label and position to an EtlError. */
export function atStep({ label, position }: Omit<JobStep, 'operator'>, error: unknown): unknown {
  if (!(error instanceof EtlError)) return error;
  const code = error.code === 'ETL_PIPELINE' ? 'ETL_JOB' : error.code;
  return new EtlError(code, `${label}: ${error.message}`, { position, hint: error.hint, cause: error });
}

async function readText(file: string, notify?: Notify): Promise<string> {
  const onGuess = (encoding: string): void => notify?.(`${file} is not UTF-8, so it is read as ${encoding}.`);
  return (await decodeWhole(await readFile(file), onGuess)).replace(/\r\n?/g, '\n');
}

async function parseFile(file: string, notify: Notify, depth = 0): Promise<ConfigNode> {
  const text = await readText(file, notify).catch((cause: unknown) => {
    const reason = systemCode(cause) === 'ENOENT' ? 'there is no such file.' : `${messageOf(cause)}.`;
    throw new EtlError('ETL_JOB', reason, { position: { source: file }, hint: 'Check the path.', cause });
  });
  if (/\.ya?ml$/i.test(file)) return (await import('./yaml.js')).parseYaml(text, file);
  return parseHocon(text, file, async (name, required, position) => {
    if (depth === MAX_INCLUDE_DEPTH)
      throw new EtlError('ETL_JOB', 'files include each other without end.', { position });
    const path = (isAbsolute(name) ? name : join(dirname(file), name)) + (/\.\w+$/.test(name) ? '' : '.conf');
    try {
      const included = await parseFile(path, notify, depth + 1);
      return included.kind === 'object' ? included.fields : [];
    } catch (error) {
      const { cause, position: where } = error as EtlError;
      if (required || systemCode(cause) !== 'ENOENT' || where?.source !== path) throw error;
      notify(`${file} includes ${path}, which does not exist.`);
      return [];
    }
  });
}

function resolveOperators(resolver: VariableResolver, file: string): ConfigValue[] {
  try {
    const operators = resolver.resolve(['etl', 'operators']);
    if (Array.isArray(operators) && operators.length > 0) return operators;
    throw new ConfigError([], 'there is no list of operators at etl.operators.', 'Write etl { operators = [ ... ] }.');
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    // The key path is etl, operators, and then the index of the operator.
    const index = error.keyPath[2];
    const position = error instanceof JobFileError ? error.position : { source: file };
    const label = typeof index === 'number' ? `operator ${index + 1}: ` : '';
    throw new EtlError('ETL_JOB', label + error.message, { position, hint: error.hint });
  }
}

function toStep(value: ConfigValue, number: number, position: Position, notify: Notify): JobStep {
  const given = new Map(value instanceof Map ? [...value].filter(([, each]) => each !== null) : []);
  const name = given.get('name');
  const isKnown = typeof name === 'string' && Object.hasOwn(JOB_OPERATORS, name);
  const label = isKnown ? `operator ${number} (${name})` : `operator ${number}`;
  const fail = (reason: string, hint?: string): never => {
    throw new EtlError('ETL_JOB', `${label}: ${reason}`, { position, hint });
  };
  if (typeof name !== 'string') return fail('it has no name.', 'An operator looks like { name = "dedup" }.');
  if (!isKnown) fail(`"${name}" is an unknown operator.`, suggest(name, Object.keys(JOB_OPERATORS)));

  const { keys } = JOB_OPERATORS[name as OperatorName];
  const known = Object.keys(keys.shape);
  for (const key of given.keys()) {
    if (key === 'name' || known.includes(key)) continue;
    // Spark ignores unknown keys. A near miss is an error here, because an ignored typo would change the result.
    if (nearest(key, known) !== undefined) fail(`"${key}" is not one of its keys.`, suggest(key, known));
    notify(`${label}: the key "${key}" is ignored.`);
  }
  const path = given.get('path');
  if (typeof path === 'string' && path.includes('${')) {
    notify(`${label}: a variable inside quotes is plain text in HOCON. Write it outside them: "out/"\${date}.`);
  }
  const { data, error } = keys.safeParse(Object.fromEntries(given));
  if (error) fail(`${String(error.issues[0].path[0])}: ${error.issues[0].message}`);
  return { operator: { name, ...data } as Operator, label, position };
}

/** Simulates the stack, to find underflows and unknown aliases before any operator runs. */
function checkStack(steps: JobStep[]): void {
  const aliases = new Set<string>();
  let height = 0;
  for (const step of steps) {
    const { operator } = step;
    const fail = (reason: string, hint: string): never => {
      throw atStep(step, new EtlError('ETL_JOB', reason, { hint }));
    };
    const needed = operandCount(operator);
    if (needed > height) {
      fail(
        `stack underflow: it needs ${needed} ${needed === 1 ? 'table' : 'tables'}, but the stack holds ${height}.`,
        'Push more with input, load-alias or sql. Note that alias, view and output pop their table.',
      );
    }
    height += JOB_OPERATORS[operator.name].pushes - needed;
    if (operator.name === 'alias') aliases.add(operator['alias-name']);
    if (operator.name === 'load-alias' && !aliases.has(operator['alias-name'])) {
      const name = operator['alias-name'];
      fail(`"${name}" is an unknown alias.`, suggest(name, [...aliases]));
    }
  }
}
