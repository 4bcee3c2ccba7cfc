import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const scratch = mkdtempSync(join(tmpdir(), 'etl-release-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

/** A built etl-stream, reached only as its users reach it. It needs no tap, so that a script can use it. */
export class Build {
  constructor(root) {
    this.root = root;
  }

  path(...parts) {
    return join(this.root, ...parts);
  }

  /** `output` grows while the command runs. `ended` gives it with the status and the signal. */
  start(words, { cwd = scratch, env } = {}) {
    const options = { cwd, env: { ...process.env, ...env } };
    const child = spawn(process.execPath, [this.path('bin/etl-stream.js'), ...words], options);
    const output = { stdout: '', stderr: '' };
    child.stdin.on('error', () => {});
    for (const name of Object.keys(output))
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    const ended = once(child, 'close').then(([status, signal]) => ({ status, signal, ...output }));
    return { child, output, ended };
  }

  run(words, { input = '', ...options } = {}) {
    const { child, ended } = this.start(words, options);
    child.stdin.end(input);
    return ended;
  }

  /** Resolves with standard output, and throws unless the command ends with `status`. */
  async stdout(words, { status = 0, ...options } = {}) {
    const result = await this.run(words, options);
    if (result.status === status) return result.stdout;
    const who = this === CURRENT ? 'this build' : 'the release';
    throw new Error(`${who} ended "${words.join(' ')}" with ${result.status}, not ${status}:\n${result.stderr}`);
  }

  async json(words, options) {
    return JSON.parse(await this.stdout([...words, '--json'], options));
  }
}

export const CURRENT = new Build(fileURLToPath(new URL('../..', import.meta.url)));

export function jsonLines(text) {
  return text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}
