// A real Redis, and real worker processes that alone have the passwords.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { Redis } from 'ioredis';
import { PASSWORD } from '../support/clients.js';
import { until } from '../support/until.js';
import { program } from '../support/programs.js';
import { freePort } from '../support/servers.js';

const COMMAND = fileURLToPath(new URL('../../bin/etl-stream.js', import.meta.url));

function startProcess(command, words, options) {
  const child = spawn(command, words.map(String), { cwd: tmpdir(), stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  const ended = once(child, 'close').finally(() => process.off('exit', kill));
  const running = { child, log: '', ended, stop: (signal = 'SIGKILL') => (child.kill(signal), ended) };
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (running.log += text));
  return running;
}

/** It keeps nothing on disk, so `halt` and `resume` bring it back empty. */
export async function startRedis(...words) {
  const port = await freePort();
  let server;
  const resume = async () => {
    const setting = ['--port', port, '--bind', '127.0.0.1', '--save', '', '--dbfilename', `etl-none-${port}.rdb`];
    server = startProcess(program('redis-server'), [...setting, ...words]);
    await until(() => server.log.includes('Ready to accept'));
  };
  await resume();
  const url = `redis://127.0.0.1:${port}`;
  const use = async (work) => {
    const client = new Redis(url);
    return work(client).finally(() => client.disconnect());
  };
  return { url, use, resume, halt: () => server.stop(), pid: () => server.child.pid };
}

/** Resolves once it waits for jobs. By default it parses in its main thread. */
export async function startWorker(redis, { words = ['--workers', '0'], env = {}, command = COMMAND } = {}) {
  const options = { env: { ...process.env, ...env } };
  const worker = startProcess(
    process.execPath,
    [command, 'worker', '--queue', redis.url, '--log-format', 'text', ...words],
    options,
  );
  await until(() => worker.log.includes('Waiting for jobs') || worker.child.exitCode !== null);
  if (worker.child.exitCode !== null) throw new Error(`the worker did not start:\n${worker.log}`);
  return worker;
}

/** The variables that give a worker the passwords of the test servers. */
export const PASSWORDS = { PGPASSWORD: PASSWORD, MYSQL_PASSWORD: PASSWORD };

export function withoutPassword(target) {
  return target.replace(/:[^:@/]*@/, '@');
}
