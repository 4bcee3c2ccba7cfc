/** The commands and their options. Each command's code is imported only when it runs. */
import { Command } from 'commander';
import { EtlError } from '../core/errors.js';
import { packageVersion } from '../core/package.js';
import { nearest } from '../core/suggest.js';
import { printable } from '../telemetry/text.js';
import type { ExitStatus } from './exit-status.js';
import { addExtractOptions } from './commands/extract-options.js';
import { addDefineOption, addJobOptions, addSqlOptions } from './commands/job-options.js';
import { addInspectOptions, addLoadOptions } from './commands/load-options.js';
import { addQueueOptions, addWorkerOptions } from './options/queue.js';
import { addRejectFilters, addReplayOptions, addTargetOption } from './commands/rejects-options.js';
import { collect } from './options/values.js';
import { addWatchOptions } from './commands/watch-options.js';

const LOAD_EXAMPLES = `
Examples:
  cat big.xml | etl-stream --to mysql
  etl-stream orders.csv.gz --key order_id --to postgres://user@host/db
  etl-stream inspect big.xml --yaml > my.yaml
  etl-stream big.xml --pipeline my.yaml`;

const OTHER_EXAMPLES = `
  etl-stream watch inbox/ --table orders --to mysql --metrics-port 9464
  etl-stream sql "select year, count(*) from 'movies.xml' group by 1"

"etl-stream COMMAND --help" lists the options of a command.`;

type Report = (status: ExitStatus) => void;

/** `report` gets the exit status of a command that has one of its own. */
export function createProgram(report: Report = (): void => {}): Command {
  const version = packageVersion();
  const program = new Command('etl-stream')
    .description('Streams huge XML, JSON and CSV dumps into related tables, exactly once.')
    .usage('[command] [input...] [options]')
    .version(version)
    .option('--env-file <file>', 'take variables that are not set from this file; may repeat', collect)
    .hook('preAction', async (root) => {
      const { envFile } = root.opts<{ envFile?: string[] }>();
      if (envFile) await (await import('./env-file.js')).loadEnvFiles(envFile);
    })
    .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => command.name() })
    .exitOverride()
    // A message about an argument repeats it, and a target may hold a password.
    .configureOutput({ outputError: (text, write) => write(text.replace(/.+/g, printable)) })
    .addHelpText('after', LOAD_EXAMPLES + OTHER_EXAMPLES);
  addLoading(program.commandsGroup('Loading:'), report);
  addTableWork(program.commandsGroup('Working with tables:'), report);
  addChecking(program.commandsGroup('Checking:'), report);
  return program.helpCommand(true);
}

function addLoading(program: Command, report: Report): void {
  addQueueOptions(addLoadOptions(program.command('load', { isDefault: true })))
    .description('load files, URLs or standard input (the default command)')
    .option('--any-order', 'with --queue, load the inputs side by side instead of one after another')
    .argument('[input...]')
    .addHelpText('after', LOAD_EXAMPLES)
    .action(async (inputs, flags) => {
      await checkIsNoCommand(inputs[0], program);
      report(await (await import('./commands/load.js')).loadCommand(inputs, flags));
    });
  addQueueOptions(addWatchOptions(program.command('watch')))
    .description('load the files that come into a folder, for as long as it runs')
    .argument('<inbox>', 'a folder, or an FTP, SFTP or S3 URL')
    .action(async (inbox, flags) => report(await (await import('./commands/watch.js')).watchCommand(inbox, flags)));
  addWorkerOptions(program.command('worker'))
    .description('do the jobs of loads that are given --queue')
    .action(async (flags) => (await import('./commands/worker.js')).workerCommand(flags));
}

function addTableWork(program: Command, report: Report): void {
  addExtractOptions(program.command('extract'))
    .description("copy a database's new rows to a Parquet lake or another database")
    .argument('<file>', 'a YAML file, or the name of a bundled one')
    .action(async (file, flags) => report(await (await import('./commands/extract.js')).extractCommand(file, flags)));
  addJobOptions(program.command('job'))
    .description('run a job file of table operators, in HOCON or YAML')
    .argument('<file>')
    .action(async (file, flags) => report(await (await import('./commands/job.js')).jobCommand(file, flags)));
  addSqlOptions(program.command('sql'))
    .description('query files by name, and the tables of a database')
    .argument('<query>', 'the SQL, or - to read it from standard input')
    .action(async (query, flags) => report(await (await import('./commands/job.js')).sqlCommand(query, flags)));
}

function addChecking(program: Command, report: Report): void {
  addInspectOptions(program.command('inspect'))
    .description('show the tables that a load would make; writes nothing')
    .argument('[input...]')
    .action(async (inputs, flags) => (await import('./commands/inspect.js')).inspectCommand(inputs, flags));
  addDefineOption(program.command('validate'))
    .description('check a pipeline, extract or job file')
    .argument('<file>')
    .action(async (file, flags) => (await import('./commands/validate.js')).validateCommand(file, flags));
  addTargetOption(program.command('status'))
    .description('list the loads that a target has had')
    .option('--json', 'print them as JSON')
    .action(async (flags) => (await import('./commands/status.js')).statusCommand(flags));

  const rejects = program.command('rejects').description('list, export or replay the records that were set aside');
  addRejectFilters(rejects.command('list'))
    .description('count the rejects by reason')
    .option('--json', 'print the groups as JSON')
    .action(async (flags) => (await import('./commands/rejects.js')).listCommand(flags));
  addRejectFilters(rejects.command('export'))
    .description('write the rejects to standard output, as JSON Lines')
    .option('--raw', 'write the records as a document of their own format instead')
    .action(async (flags) => (await import('./commands/rejects.js')).exportCommand(flags));
  addReplayOptions(rejects.command('replay'))
    .description('load the rejects again, by default through the pipeline of their load')
    .argument('[file]', 'an export whose raw texts you have mended, or - for standard input')
    .action(async (file, flags) => report(await (await import('./commands/rejects.js')).replayCommand(file, flags)));
}

/** Since load is the default, a mistyped command arrives as its first input. */
async function checkIsNoCommand(input: string | undefined, program: Command): Promise<void> {
  if (input === undefined || !/^[a-z]{3,}$/.test(input) || (await import('node:fs')).existsSync(input)) return;
  const meant = nearest(
    input,
    program.commands.map((command) => command.name()),
  );
  if (meant === undefined || meant === input) return;
  throw new EtlError('ETL_NO_INPUT', `"${input}" is neither a file nor a command.`, {
    hint: `Did you mean "${meant}"?`,
  });
}
