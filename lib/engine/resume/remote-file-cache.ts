import type { Settings } from '../../config/settings.js';
import { sha256 } from '../../core/digest.js';
import type { FileVersion, VersionedLoad } from '../../sinks/sink.js';
import type { Input } from '../../sources/input.js';
import { openTarget } from '../open-target.js';
import { reportSkipped, type RunContext } from '../run-context.js';
import type { TargetWriter } from '../target-writer.js';
import { givenReading } from './reading.js';
import type { ResumePoint } from './resume-resolver.js';

/**
 * Skips unchanged remote files without downloading them. The ledger recognises an input by its content, so the targets
 * also remember the version that the server gave for each finished remote file.
 */
export class RemoteFileCache {
  /** These writers write nothing. They count the records of the skipped files, for the summary. */
  readonly writers: TargetWriter[] = [];

  /** `pipeline` is the name under which the ledger files the loads, or empty if inference decides that name. */
  constructor(
    private readonly pipeline: string,
    private readonly settings: Settings,
  ) {}

  /** The inputs, less the remote files whose present version every target has finished. */
  async withoutUnchanged(inputs: Input[], context: RunContext): Promise<Input[]> {
    const { reload, write } = this.settings;
    if (reload || write === 'overwrite' || !inputs.some((input) => this.versionOf(input))) return inputs;
    try {
      if (!(await this.connect(context))) return inputs;
      const remaining = [];
      const pipelinesToComplete = new Set<string>();
      for (const input of inputs) {
        const loads = await this.recall(input);
        // If a killed run has left tables without their constraints, one of its files is read, so that a run adds them.
        const incomplete = loads?.find(
          ({ isComplete, load }) => !isComplete && !pipelinesToComplete.has(load.pipeline),
        );
        if (incomplete) pipelinesToComplete.add(incomplete.load.pipeline);
        if (!loads || incomplete) remaining.push(input);
        else this.skip(input, loads, context);
      }
      return remaining;
    } finally {
      await Promise.allSettled(this.writers.map((writer) => writer.close()));
    }
  }

  /** Records in each target that it has finished this version of the input. */
  async remember(input: Input, resumePoints: ResumePoint[]): Promise<void> {
    const version = this.versionOf(input);
    if (!version) return;
    for (const { writer, loadId } of resumePoints) {
      await writer.retry(async () => writer.sink.versions?.save(version, loadId));
    }
  }

  /** Returns false if some target remembers no versions, and so needs every input. */
  private async connect({ connections, signal, notify, sinks }: RunContext): Promise<boolean> {
    if (sinks.length > 0) return false;
    const settings = { ...this.settings, write: undefined, writeConcurrency: 1 };
    const options = { pipeline: this.pipeline, settings, connections, signal, notify };
    const writers = await Promise.all([...new Set(settings.to)].map((target) => openTarget(target, options)));
    if (!writers.every(({ sink }) => sink.versions)) return false;
    this.writers.push(...writers);
    for (const writer of writers) await writer.connect();
    return true;
  }

  /** Each target's finished load of this version, or undefined if some target has none. */
  private async recall(input: Input): Promise<VersionedLoad[] | undefined> {
    const version = this.versionOf(input);
    const loads = [];
    for (const writer of this.writers) {
      const recalled = version && (await writer.retry(() => writer.sink.versions!.findLoad(version)));
      if (!recalled) return undefined;
      loads.push(recalled);
    }
    return loads;
  }

  private skip(input: Input, loads: VersionedLoad[], context: RunContext): void {
    this.writers.forEach((writer, index) => {
      writer.beginInput(loads[index].load, Infinity);
      writer.listTables(loads[index].tables);
    });
    reportSkipped(input, context);
  }

  /** The key includes the settings under which the same file would make a different load. */
  private versionOf({ location, size, remote }: Input): FileVersion | undefined {
    if (remote?.version === undefined) return undefined;
    const { table, record, format, encoding } = this.settings;
    // Version 0.1 had no further options in the key, and its entries must still be found.
    const further = Object.entries(givenReading(this.settings)).filter(
      ([name]) => name !== 'record' && name !== 'format',
    );
    return {
      file: sha256(JSON.stringify([location, this.pipeline, table, record, format, encoding, ...further])),
      version: sha256(JSON.stringify([remote.version, size])),
    };
  }
}
