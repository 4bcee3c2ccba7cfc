import { existsSync, mkdirSync, readFileSync, unlinkSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { sha256 } from '../core/digest.js';
import { EtlError } from '../core/errors.js';
import type { Entry } from '../storage/store.js';
import type { Inbox } from './inbox.js';

/** What is stored on disk, as JSON, while a file is being loaded. */
interface AttemptRecord {
  version: 1;
  /** The size and version of the file that is being loaded. */
  file: string;
  /** How many attempts started at `resumedAt` and never ended. */
  attempts: number;
  /** How many records of the file were committed when those attempts started. */
  resumedAt: number;
}

const MAX_CRASHES = 5;

/**
 * Stops a file from crashing the daemon for ever. An attempt record is kept on disk during each load, so a record
 * that is still there at the next attempt shows that the process died. A file fails after too many crashes without
 * progress.
 */
export class CrashCounter {
  private readonly folder: string;
  /** Files that were loading at a crash are retried singly, so that a further crash counts only against its cause. */
  private readonly oneAtATime = pLimit(1);

  constructor(private readonly inbox: Inbox) {
    const { STATE_DIRECTORY, XDG_STATE_HOME = join(homedir(), '.local/state') } = process.env;
    this.folder = inbox.isLocal ? inbox.folder : (STATE_DIRECTORY?.split(':')[0] ?? join(XDG_STATE_HOME, 'etl-stream'));
    if (!inbox.isLocal) ignoringErrors(() => mkdirSync(this.folder, { recursive: true }));
  }

  /**
   * Runs one attempt to load a file. `work` reports its resume point through `onResume`. The record is written
   * synchronously, since the process may die at any step.
   */
  async track<T>(entry: Entry, work: (onResume: (records: number) => void) => Promise<T>): Promise<T> {
    const path = join(this.folder, `.etl-loading-${sha256(this.inbox.store.locate(entry.path)).slice(0, 16)}`);
    const fresh: AttemptRecord = { version: 1, file: `${entry.size} ${entry.version}`, attempts: 0, resumedAt: 0 };
    const found = existsSync(path)
      ? ignoringErrors(() => JSON.parse(readFileSync(path, 'utf8')) as AttemptRecord)
      : undefined;
    const record = found?.version === 1 && found.file === fresh.file ? found : fresh;
    const write = (changes: Partial<AttemptRecord>): void =>
      ignoringErrors(() => writeFileSync(path, JSON.stringify({ ...record, ...changes })));
    const attempt = (): Promise<T> => {
      write({ attempts: record.attempts + 1 });
      return work((resumedAt) => {
        if (resumedAt !== record.resumedAt) write({ attempts: 1, resumedAt });
      });
    };
    try {
      if (record.attempts < MAX_CRASHES) return await (record.attempts > 0 ? this.oneAtATime(attempt) : attempt());
      throw new EtlError('ETL_CRASHED', `the process died ${record.attempts} times at the same place in this file.`, {
        position: { source: this.inbox.store.locate(entry.path) },
        hint: 'Run "etl-stream load" on it to see why. It may need more memory.',
      });
    } finally {
      ignoringErrors(() => unlinkSync(path));
    }
  }
}

/** A load goes on without an attempt record if the record cannot be written, or is truncated. */
function ignoringErrors<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
