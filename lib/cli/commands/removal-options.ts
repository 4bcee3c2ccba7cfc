import type { Command } from 'commander';
import { addTargetOptions } from './status-options.js';

/** The options of `undo` and `drop`. */
export function addRemovalOptions(command: Command): Command {
  return addTargetOptions(command).option('--yes', 'go ahead without asking');
}
