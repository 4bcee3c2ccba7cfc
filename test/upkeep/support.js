import { load } from '../../dist/index.js';
import { command } from '../support/harness.js';

/** Loads without a pipeline. The summary also has the `notices`, as one text. */
export async function infer(to, inputs, options) {
  const notices = [];
  const onNotice = (line) => notices.push(line);
  const summary = await load({ inputs, to, workers: 0, bloomMb: 1, cacheMb: 1, onNotice, ...options });
  return { ...summary, notices: notices.join('\n') };
}

/** The loads that `status` lists, oldest first. */
export async function loadsIn(to) {
  return (await command(['status', '--to', to, '--json'])).summary.loads;
}

export const undo = (to, id) => command(['undo', id, '--to', to, '--yes']);
