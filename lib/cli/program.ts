/**
 * The list of commands. The flags of each are in commands/NAME-options.ts, and its code is in commands/NAME.ts.
 * That code is imported only when the command runs, which also keeps it out of the bundle that prints the help.
 */
import { Command } from 'commander';
import { EtlError } from '../core/errors.js';
import { packageVersion } from '../core/package.js';
import { nearest } from '../core/suggest.js';
import { printable } from '../telemetry/text.js';
import { addRemovalOptions } from './commands/removal-options.js';
import { addExtractOptions } from './commands/extract-options.js';
import { addInspectOptions } from './commands/inspect-options.js';
import { addDefineOption, addJobOptions } from './commands/job-options.js';
import { addLoadOptions } from './commands/load-options.js';
import { addExportOptions, addListOptions, addReplayOptions } from './commands/rejects-options.js';
import { addSqlOptions } from './commands/sql-options.js';
import { addStatusOptions } from './commands/status-options.js';
import { addWatchOptions } from './commands/watch-options.js';
import { addWorkerOptions } from './commands/worker-options.js';
import type { ExitStatus } from './exit-status.js';
import { collect } from './options/values.js';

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

type SetExitStatus = (status: ExitStatus) => void;

/** `setStatus` is called by the commands that can end with another status than Done without throwing. */
export function createProgram(setStatus: SetExitStatus = (): void => {}): Command {
  const version = packageVersion();
  const program = new Command('etl-stream')
    .description('Streams huge XML, JSON and CSV dumps into related tables, exactly once.')
    .usage('[command] [input...] [options]')
    .version(version)
    .option('--env-file <file>', 'read environment variables that are not set from this file; may repeat', collect)
    .hook('preAction', async (root) => {
      const { envFile } = root.opts<{ envFile?: string[] }>();
      if (envFile) await (await import('./env-file.js')).loadEnvFiles(envFile);
    })
    .configureHelp({ showGlobalOptions: true, subcommandTerm: (command) => command.name() })
    .exitOverride()
    // Commander's errors quote the argument, which may be a URL with a password. `printable` hides the password.
    .configureOutput({ outputError: (text, write) => write(text.replace(/.+/g, printable)) })
    .addHelpText('after', LOAD_EXAMPLES + OTHER_EXAMPLES);
  addLoading(program.commandsGroup('Loading:'), setStatus);
  addTableWork(program.commandsGroup('Working with tables:'), setStatus);
  addChecking(program.commandsGroup('Checking:'), setStatus);
  return program.helpCommand(true);
}

function addLoading(program: Command, setStatus: SetExitStatus): void {
  addLoadOptions(program.command('load', { isDefault: true }))
    .description('load files, URLs or standard input (the default command)')
    .argument('[input...]')
    .addHelpText('after', LOAD_EXAMPLES)
    .action(async (inputs, flags) => {
      await refuseMistypedCommand(inputs[0], program);
      setStatus(await (await import('./commands/load.js')).loadCommand(inputs, flags));
    });
  addWatchOptions(program.command('watch'))
    .description('keep running, and load each file that arrives in a folder')
    .argument('<inbox>', 'a folder, or an FTP, SFTP or S3 URL')
    .action(async (inbox, flags) => setStatus(await (await import('./commands/watch.js')).watchCommand(inbox, flags)));
  addWorkerOptions(program.command('worker'))
    .description('do the work of loads that were started with --queue')
    .action(async (flags) => (await import('./commands/worker.js')).workerCommand(flags));
}

function addTableWork(program: Command, setStatus: SetExitStatus): void {
  addExtractOptions(program.command('extract'))
    .description("copy a database's new rows to a Parquet lake or another database")
    .argument('<file>', 'a YAML file, or the name of a bundled one')
    .action(async (file, flags) =>
      setStatus(await (await import('./commands/extract.js')).extractCommand(file, flags)),
    );
  addJobOptions(program.command('job'))
    .description('run a job file of table operators, in HOCON or YAML')
    .argument('<file>')
    .action(async (file, flags) => setStatus(await (await import('./commands/job.js')).jobCommand(file, flags)));
  addSqlOptions(program.command('sql'))
    .description('query files by name, and the tables of a database')
    .argument('<query>', 'the SQL, or - to read it from standard input')
    .action(async (query, flags) => setStatus(await (await import('./commands/sql.js')).sqlCommand(query, flags)));
  addRemovalOptions(program.command('undo'))
    .description('take back the rows and rejects of a load that appended')
    .argument('<load>', 'its id, as status lists it')
    .action(async (load, flags) => (await import('./commands/undo.js')).undoCommand(load, flags));
  addRemovalOptions(program.command('drop'))
    .description('drop a root table, its children and all that is stored about them')
    .argument('<table>')
    .action(async (table, flags) => (await import('./commands/drop.js')).dropCommand(table, flags));
}

function addChecking(program: Command, setStatus: SetExitStatus): void {
  addInspectOptions(program.command('inspect'))
    .description('show the tables that a load would make; writes nothing')
    .argument('[input...]')
    .action(async (inputs, flags) => (await import('./commands/inspect.js')).inspectCommand(inputs, flags));
  addDefineOption(program.command('validate'))
    .description('check a pipeline, extract or job file')
    .argument('<file>')
    .action(async (file, flags) => (await import('./commands/validate.js')).validateCommand(file, flags));
  addStatusOptions(program.command('status'))
    .description('list the loads that a target has had')
    .action(async (flags) => (await import('./commands/status.js')).statusCommand(flags));

  const rejects = program.command('rejects').description('list, export or replay the rejected records');
  addListOptions(rejects.command('list'))
    .description('count the rejects by reason')
    .action(async (flags) => (await import('./commands/rejects.js')).listCommand(flags));
  addExportOptions(rejects.command('export'))
    .description('write the rejects to standard output, as JSON Lines')
    .action(async (flags) => (await import('./commands/rejects.js')).exportCommand(flags));
  addReplayOptions(rejects.command('replay'))
    .description('load the rejects again, by default through the pipeline of their load')
    .argument('[file]', 'an export in which you have fixed the raw records, or - for standard input')
    .action(async (file, flags) => setStatus(await (await import('./commands/rejects.js')).replayCommand(file, flags)));
}

/** Since `load` is the default command, a mistyped command arrives as the first input of a load. */
async function refuseMistypedCommand(input: string | undefined, program: Command): Promise<void> {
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
