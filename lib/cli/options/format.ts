import type { Command } from 'commander';
import { FORMAT_NAMES, JSON_LAYOUTS } from '../../formats/hints.js';
import { atLeast, choiceOption } from './values.js';

/** The flags that overrule what is detected. Each has the name of its key in FormatHints. */
export function addFormatOptions(command: Command): Command {
  return command
    .optionsGroup('Format (detected unless given):')
    .addOption(choiceOption('--format <name>', 'of the input', FORMAT_NAMES))
    .addOption(choiceOption('--json-layout <name>', 'JSON: how the records are laid out', JSON_LAYOUTS))
    .option('--separator <text>', 'CSV: what stands between fields; "tab" or \\t for a tab', separator)
    .option('--quote <character>', 'CSV: the quote, or "none"', (text) => (text === 'none' ? '' : text))
    .option('--escape <character>', 'CSV: what comes before a quote inside a quoted field')
    .option('--header', 'CSV: the first row names the columns')
    .option('--no-header', 'CSV: the first row is data')
    .option('--skip-lines <n>', 'CSV: the lines above the header or the first row', atLeast(0))
    .option('--comment <text>', 'CSV: what a comment line starts with (default: none)')
    .option('--null-value <text>', 'CSV: an unquoted field that stands for NULL, besides an empty one')
    .option('--trim', 'CSV: spaces around fields are padding')
    .option('--no-trim', 'CSV: spaces around fields are data')
    .option('--trailing-separator', 'CSV: a row may end with a separator that no field follows')
    .option('--no-trailing-separator', 'CSV: a separator at the end of a row begins a field')
    .option('--decimal-comma', 'CSV: numbers are written as 1.234,5')
    .option('--no-decimal-comma', 'CSV: numbers are written as 1234.5');
}

function separator(text: string): string {
  return text === 'tab' || text === '\\t' ? '\t' : text;
}
