import { readdirSync, renameSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { Engine } from '../../dist/engine/index.js';
import { Daemon } from '../../dist/watch/daemon.js';
import { Inbox } from '../../dist/watch/inbox.js';
import { file } from '../support/harness.js';

export const SMALL = { workers: 0, bloomMb: 1, cacheMb: 1 };

/** Runs a daemon in this process until the test ends. `route` has the options of its loads. */
export async function watching(t, place, route, { wrap = (load) => load, ...options } = {}) {
  const [engine, drain, lines] = [new Engine(), new AbortController(), []];
  const inbox = await Inbox.open(place, options.follow);
  const daemon = new Daemon(
    inbox,
    {
      rules: [{ matches: () => true, route: { ...SMALL, ...route } }],
      ...{ settle: 0.02, after: 'move', concurrency: 2, retrySeconds: Infinity },
      log: (level, message, fields) => lines.push({ level, message, ...fields }),
      drain: drain.signal,
      stop: drain.signal,
      ...options,
    },
    engine,
    wrap((each, how) => engine.load(each, how)),
  );
  const ended = daemon.run().finally(() => Promise.all([engine.close(), inbox.store.close()]));
  const end = () => (drain.abort(), ended);
  t.teardown(() => end().catch(() => {}));
  return { daemon, lines, ended, end, files: daemon.activity.files };
}

/** Does what `--once` does. */
export async function drained(t, place, route, options) {
  const watcher = await watching(t, place, route, { once: true, ...options });
  await watcher.ended;
  return watcher;
}

/** Every file below a folder. */
export function filesIn(folder) {
  const entries = readdirSync(folder, { recursive: true });
  return entries.filter((path) => statSync(join(folder, path)).isFile()).sort();
}

/** Renames a file into place. `age` is in seconds. */
export function deliver(inbox, name, content, age = 0) {
  const path = file(name, content);
  utimesSync(path, Date.now() / 1000 - age, Date.now() / 1000 - age);
  renameSync(path, join(inbox, name));
}

export function logOf(stderr) {
  return stderr.trimEnd().split('\n').map(JSON.parse);
}
