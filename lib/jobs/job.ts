import { hasCode, messageOf } from '../core/errors.js';
import { redact } from '../core/secrets.js';
import { compileOperator, type Instruction } from './compile-operator.js';
import type { JobSummary } from './context.js';
import type { JobTable } from './duckdb-session.js';
import { atStep, type JobStep, readJob } from './file/job-file.js';
import { operandCount, type Operator } from './file/operators.js';
import { JobRun } from './job-run.js';
import type { JobRunOptions } from './job-run-options.js';

export interface JobOptions extends JobRunOptions {
  /** The values for `${name}`, which take precedence over the job file and the environment. */
  variables?: Record<string, string>;
}

/** Runs a job file, or explains it if `onPlan` is given. Prints nothing. Rejects with an EtlError on failure. */
export function runJob(file: string, options: JobOptions = {}): Promise<JobSummary> {
  return withProgram(file, options, async (program, run) => {
    const stack: JobTable[] = [];
    for (const [index, { step, instruction }] of program.entries()) {
      options.onPlan?.([describe(step)]);
      run.isLastStep = index === program.length - 1;
      try {
        const operands = stack.splice(stack.length - operandCount(step.operator));
        const result = await instruction(...operands);
        if (result) stack.push(result);
      } catch (error) {
        if (!run.explaining || !hasCode(error, 'ETL_NO_INPUT')) throw atStep(step, error);
        // The job may be about to write this input itself.
        run.notify(`${step.label}: ${messageOf(error)} So DuckDB's plans are not shown from here on.`);
        return options.onPlan!(program.slice(index + 1).map((later) => describe(later.step)));
      }
    }
    const mayWrite = program.some(({ step }) => ['output', 'save-as-table', 'sql'].includes(step.operator.name));
    if (run.explaining) {
      for (const table of stack) await run.explain(table);
    } else if (!mayWrite) {
      run.notify('warning: the job has no output or save-as-table, so it writes nothing.');
    }
  });
}

/** Checks a job file without reading its inputs or connecting to anything. Returns the names of its operators. */
export async function validateJob(
  file: string,
  options: Pick<JobOptions, 'variables' | 'onNotice'> = {},
): Promise<string[]> {
  let names: string[] = [];
  await withProgram(file, options, async (program) => {
    names = program.map(({ step }) => step.operator.name);
  });
  return names;
}

type Program = { step: JobStep; instruction: Instruction }[];

/**
 * Reads the job file and compiles every operator before `work` starts, so that errors in the file come before any
 * write.
 */
async function withProgram(
  file: string,
  options: JobOptions,
  work: (program: Program, run: JobRun) => Promise<void>,
): Promise<JobSummary> {
  const variables = { defined: options.variables ?? {}, environment: process.env };
  const steps = await readJob(file, variables, (message) => options.onNotice?.(message));
  return JobRun.use({ ...options, dialect: options.dialect ?? 'spark' }, async (run) => {
    const aliases = new Map<string, JobTable>();
    const program: Program = [];
    for (const step of steps) {
      const instruction = await compileOperator(step, aliases, run).catch((error: unknown) =>
        Promise.reject(atStep(step, error)),
      );
      program.push({ step, instruction });
    }
    await work(program, run);
  });
}

/** A step as one line of `--explain`. Options are left out, since they may hold a password. */
function describe({ label, operator }: JobStep): string {
  const { name, options, password, ...keys } = operator as Operator & { options?: unknown; password?: unknown };
  const shown = Object.entries(keys).flatMap(([key, value]: [string, unknown]) => {
    const items = value instanceof Map ? Array.from(value, (pair) => pair.join(' to ')) : [value ?? []].flat();
    return items.length > 0 ? `${key} = ${items.join(', ').replace(/\s+/g, ' ')}` : [];
  });
  return shown.length > 0 ? redact(`${label}: ${shown.join('; ')}`) : label;
}
