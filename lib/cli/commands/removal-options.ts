import type { Command } from 'commander';
import { addTargetOption } from './status-options.js';

/** The options of `undo` and `drop`. */
export function addRemovalOptions(command: Command): Command {
  return addTargetOption(command).option('--yes', 'go ahead without asking');
}
