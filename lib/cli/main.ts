import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { EtlError } from '../core/errors.js';
import { printable } from '../telemetry/text.js';
import { ExitStatus } from './exit-status.js';
import { addExtractOptions } from './extract-options.js';
import { addDefineOption, addJobOptions, addSqlOptions } from './job-options.js';
import { addInspectOptions, addLoadOptions, collect } from './load-options.js';
import { addQueueOptions, addWorkerOptions } from './queue-options.js';
import { addRejectFilters, addReplayOptions, addTargetOption } from './reject-options.js';
import { addWatchOptions } from './watch-options.js';

const EXAMPLES = `
Examples:
  cat big.xml | etl-stream --to mysql
  etl-stream orders.csv.gz --key order_id --to postgres://user@host/db
  etl-stream inspect big.xml --yaml > my.yaml
  etl-stream big.xml --pipeline my.yaml`;

/** Runs the command line, and returns the exit status. */
export async function main(argv: string[]): Promise<ExitStatus> {
  const outcome = { status: ExitStatus.Done };
  try {
    await createProgram(outcome).parseAsync(argv, { from: 'user' });
    return outcome.status;
  } catch (error) {
    return report(error);
  }
}

/** Each command's code is imported only when it runs. */
export function createProgram(outcome: { status?: ExitStatus } = {}): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('etl-stream')
    .description('Streams huge dumps into related tables, in flat memory and exactly once.')
    .version(version)
    .option('--env-file <file>', 'take variables that are not set from this file; may repeat', collect)
    .hook('preAction', async (root) => {
      const { envFile } = root.opts<{ envFile?: string[] }>();
      if (envFile) await (await import('./env-file.js')).loadEnvFiles(envFile);
    })
    .configureHelp({ showGlobalOptions: true })
    .exitOverride()
    // A message about an argument repeats it, and a target may hold a password.
    .configureOutput({ outputError: (text, write) => write(text.replace(/.+/g, printable)) })
    .addHelpText('after', `${EXAMPLES}\n\nRun "etl-stream load --help" for the options of a load.`);

  addQueueOptions(addLoadOptions(program.command('load', { isDefault: true })))
    .description('load files, URLs or standard input (the default command)')
    .option('--any-order', 'with --queue, load the inputs side by side instead of one after another')
    .argument('[input...]')
    .addHelpText('after', EXAMPLES)
    .action(
      async (inputs, flags) => void (outcome.status = await (await import('./load.js')).loadCommand(inputs, flags)),
    );
  addInspectOptions(program.command('inspect'))
    .description('show the tables that a load would make; writes nothing')
    .argument('[input...]')
    .action(async (inputs, flags) => (await import('./inspect.js')).inspectCommand(inputs, flags));
  addJobOptions(program.command('job'))
    .description('run a job file of table operators, in HOCON or YAML')
    .argument('<file>')
    .action(async (file, flags) => void (outcome.status = await (await import('./job.js')).jobCommand(file, flags)));
  addSqlOptions(program.command('sql'))
    .description('query files by name, and the tables of a database')
    .argument('<query>', 'the SQL, or - to read it from standard input')
    .action(async (query, flags) => void (outcome.status = await (await import('./job.js')).sqlCommand(query, flags)));
  addDefineOption(program.command('validate'))
    .description('check a pipeline, extract or job file')
    .argument('<file>')
    .action(async (file, flags) => (await import('./validate.js')).validateCommand(file, flags));
  addQueueOptions(addWatchOptions(program.command('watch')))
    .description('load the files that come into a folder, for as long as it runs')
    .argument('<inbox>', 'a folder, or an FTP, SFTP or S3 URL')
    .action(
      async (inbox, flags) => void (outcome.status = await (await import('./watch.js')).watchCommand(inbox, flags)),
    );
  addTargetOption(program.command('status'))
    .description('list the loads that a target has had')
    .option('--json', 'print them as JSON')
    .action(async (flags) => (await import('./status.js')).statusCommand(flags));
  addExtractOptions(program.command('extract'))
    .description("copy what is new in a database's tables to a Parquet lake or another database")
    .argument('<file>', 'a YAML file, or the name of a bundled one')
    .action(
      async (file, flags) => void (outcome.status = await (await import('./extract.js')).extractCommand(file, flags)),
    );
  addWorkerOptions(program.command('worker'))
    .description('do the jobs of loads that are given --queue')
    .action(async (flags) => (await import('./worker.js')).workerCommand(flags));

  const rejects = program.command('rejects').description('list, export or replay the records that were set aside');
  addRejectFilters(rejects.command('list'))
    .description('count the rejects by reason')
    .option('--json', 'print the groups as JSON')
    .action(async (flags) => (await import('./rejects.js')).listCommand(flags));
  addRejectFilters(rejects.command('export'))
    .description('write the rejects to standard output, as JSON Lines')
    .option('--raw', 'write the records as a document of their own format instead')
    .action(async (flags) => (await import('./rejects.js')).exportCommand(flags));
  addReplayOptions(rejects.command('replay'))
    .description('load the rejects again, by default through the pipeline of their load')
    .argument('[file]', 'an export whose raw texts you have mended, or - for standard input')
    .action(
      async (file, flags) => void (outcome.status = await (await import('./rejects.js')).replayCommand(file, flags)),
    );

  return program;
}

function report(error: unknown): ExitStatus {
  if (error instanceof CommanderError) return error.exitCode === 0 ? ExitStatus.Done : ExitStatus.Usage;
  if (error instanceof EtlError && error.code === 'ETL_OUTPUT_CLOSED') return ExitStatus.Done;
  const known =
    error instanceof EtlError ? error : new EtlError('ETL_INTERNAL', (error as Error).stack ?? String(error));
  const lines = [
    ...(known.code === 'ETL_INTERNAL' ? known.message.split('\n') : [`error: ${known.message}`]),
    known.hint,
  ];
  process.stderr.write(
    `${lines
      .filter((line) => line !== undefined)
      .map(printable)
      .join('\n')} [${known.code}]\n`,
  );
  return known.kind === 'config' ? ExitStatus.Usage : ExitStatus.Failed;
}
