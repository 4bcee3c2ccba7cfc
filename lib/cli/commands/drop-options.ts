import type { Command } from 'commander';
import { addTargetOption } from './status-options.js';

export function addDropOptions(command: Command): Command {
  return addTargetOption(command).option('--yes', 'go ahead without asking');
}
