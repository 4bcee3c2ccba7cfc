// Throwaway file servers on free loopback ports.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { freePort } from './servers.js';

/**
 * Starts s3rver with an empty bucket. Resolves with `{ url, env, port, stop }`: `url` is `s3://BUCKET`, and `env` has
 * the variables that lead to it, for a command, for `openStore(url, env)` or to be put into `process.env`.
 */
export async function startS3({ bucket = 'bucket' } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'etl-s3-'));
  const port = await freePort();
  const s3rver = fileURLToPath(new URL('../../node_modules/s3rver/bin/s3rver.js', import.meta.url));
  const words = ['-d', folder, '-a', '127.0.0.1', '-p', port, '--silent', '--configure-bucket', bucket];
  // Its tokens for paged listings are made with DES.
  const stop = await serve(process.execPath, ['--openssl-legacy-provider', s3rver, ...words], port, folder);
  const env = {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${port}`,
    AWS_ACCESS_KEY_ID: 'S3RVER',
    AWS_SECRET_ACCESS_KEY: 'S3RVER',
    AWS_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  return { url: `s3://${bucket}`, env, port, stop };
}

/** Runs a server until its port answers. Resolves with the function that ends it and removes its folder. */
async function serve(command, words, port, folder, options = {}) {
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
