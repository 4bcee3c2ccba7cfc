import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout } from 'node:timers/promises';

/** Runs a server until its port answers. Resolves with the function that ends it and removes its folder. */
export async function serve(command, words, port, folder, options = {}) {
  const child = spawn(command, words.map(String), { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const kill = () => child.kill();
  process.once('exit', kill);
  for (const deadline = Date.now() + 60_000; !(await answers(port)); await setTimeout(25)) {
    if (child.exitCode !== null || Date.now() > deadline) throw new Error(`${command} did not start:\n${output}`);
  }
  return async () => {
    process.off('exit', kill);
    if (child.exitCode === null && child.signalCode === null && kill()) await once(child, 'exit');
    for (const stream of [child.stdout, child.stderr]) stream.destroy();
    rmSync(folder, { recursive: true, force: true });
  };
}

function answers(port) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(() => true)
    .catch(() => false)
    .finally(() => socket.destroy());
}
