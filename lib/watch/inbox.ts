import { randomUUID } from 'node:crypto';
import { stat } from 'node:fs/promises';
import { posix } from 'node:path';
import { EtlError } from '../core/errors.js';
import { redactAddress } from '../core/secrets.js';
import { isUrl, pathIn } from '../storage/address.js';
import { openStore } from '../storage/open-store.js';
import type { Entry, Store } from '../storage/store.js';
import { printable } from '../telemetry/text.js';
import { isSameVersion } from './file-tracker.js';

const ERROR_FILE_SUFFIX = '.error.txt';
/** Leaves room for a timestamp and for the error file's suffix, within the 255 bytes of most file systems. */
const MAX_NAME_BYTES = 215;

/** The folder that is watched, with its `done` and `failed` folders. */
export class Inbox {
  readonly label: string;
  readonly isLocal: boolean;

  constructor(
    readonly store: Store,
    readonly folder: string,
    /** Set if a single file is followed. The other files in its folder are then not part of the inbox. */
    readonly only?: string,
  ) {
    this.label = store.locate(folder);
    this.isLocal = !isUrl(this.label);
  }

  static async open(urlOrPath: string, follow = false): Promise<Inbox> {
    const { store, path } = await openStore(urlOrPath);
    const usageError = (reason: string, hint: string): EtlError =>
      new EtlError('ETL_USAGE', reason, { position: { source: redactAddress(store.locate(path)) }, hint });
    if (isUrl(urlOrPath) && follow) throw usageError('only local files can be followed.', 'Leave out --follow.');
    if (isUrl(urlOrPath)) return new Inbox(store, path);
    const stats = await stat(path).catch(() => undefined);
    if (stats?.isDirectory()) return new Inbox(store, path);
    if (!stats) throw usageError('there is no such folder.', 'Create it, or check the path.');
    if (!follow) throw usageError('this is no folder.', 'Name its folder, or add --follow.');
    return new Inbox(store, posix.dirname(path), posix.basename(path));
  }

  async list(wanted: (name: string) => boolean): Promise<Entry[]> {
    const entries = await this.store.list(this.folder, 0, (path) => wanted(posix.basename(path)));
    // A store lists a missing folder as empty, which would hide a wrong path, or a share that is no longer mounted.
    if (entries.length === 0) await this.store.checkFolder?.(this.folder);
    return entries;
  }

  stat(name: string): Promise<Entry | undefined> {
    return this.store.stat(pathIn(this.folder, name));
  }

  async isUnchanged(file: Entry): Promise<boolean> {
    return isSameVersion(file, await this.store.stat(file.path));
  }

  async moveToDone(file: Entry): Promise<void> {
    await this.moveAway(file, await this.freePath('done', file));
  }

  /** The error file is written before the move, so that every file in `failed` has an error file. */
  async moveToFailed(file: Entry, error: EtlError): Promise<void> {
    const path = await this.freePath('failed', file, ERROR_FILE_SUFFIX);
    const lines = [
      `file: ${posix.basename(file.path)}`,
      `time: ${new Date().toISOString()}`,
      `code: ${error.code}`,
      `reason: ${error.message}`,
      `hint: ${error.hint ? `${error.hint} ` : ''}To try the file again, move it back under its own name.`,
    ];
    await this.store.write(path + ERROR_FILE_SUFFIX, Buffer.from(lines.map((line) => `${printable(line)}\n`).join('')));
    let moved = false;
    try {
      moved = await this.moveAway(file, path);
    } finally {
      if (!moved) await this.store.remove(path + ERROR_FILE_SUFFIX);
    }
  }

  async remove(file: Entry): Promise<void> {
    if (this.isLocal) {
      // Renaming first ensures that a new file of the same name is never the one that is deleted.
      const hidden = pathIn(this.folder, `.etl-removing-${randomUUID()}`);
      if (await this.moveAway(file, hidden)) await this.store.remove(hidden);
    } else if (await this.isUnchanged(file)) await this.store.remove(file.path);
  }

  /** Does nothing if the file has changed, or another daemon has moved it. Returns whether the file was moved. */
  private async moveAway(file: Entry, to: string): Promise<boolean> {
    if (!(await this.isUnchanged(file))) return false;
    try {
      await this.store.move(file.path, to);
    } catch (error) {
      if (await this.isUnchanged(file)) throw error;
      return false;
    }
    // A new file may have replaced the checked file just before the move, and is then moved back.
    // The version shows this, but only a local rename is sure to keep the version.
    const moved = this.isLocal ? await this.store.stat(to) : undefined;
    if (!moved || isSameVersion(file, moved) || (await this.store.stat(file.path))) return true;
    await this.store.move(to, file.path);
    return false;
  }

  /** An unused path in the subfolder: the file's own name if that is free, or else the name with a timestamp in it. */
  private async freePath(subfolder: string, file: Entry, errorFileSuffix?: string): Promise<string> {
    const [, stem, extension] = /^(.*?)((?:\.\w{1,7}){0,2})$/s.exec(posix.basename(file.path))!;
    const letters = [...stem];
    while (Buffer.byteLength(letters.join('') + extension) > MAX_NAME_BYTES) letters.pop();
    let stamp = '';
    for (;;) {
      const path = pathIn(pathIn(this.folder, subfolder), letters.join('') + stamp + extension);
      const isTaken =
        (await this.store.stat(path)) || (errorFileSuffix && (await this.store.stat(path + errorFileSuffix)));
      if (!isTaken) return path;
      stamp = `.${new Date().toISOString().replace(/[-:.]/g, '')}`;
    }
  }
}
