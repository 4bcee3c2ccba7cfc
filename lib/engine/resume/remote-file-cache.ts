/** The ledger knows an input by its content. This knows a remote file by its version too, which needs no download. */
import type { Settings } from '../../config/settings.js';
import { sha256 } from '../../core/digest.js';
import { createSink } from '../../sinks/registry.js';
import type { FileVersion, RecalledLoad } from '../../sinks/sink.js';
import type { Input } from '../../sources/input.js';
import { noteSkipped, type RunContext } from '../pipeline-run.js';
import { TargetWriter } from '../target-writer.js';
import type { ResumePoint } from './resume-resolver.js';

export class RemoteFileCache {
  /** They count the records of the files that were passed over. */
  readonly writers: TargetWriter[] = [];

  /** `pipeline` is what the ledger files the loads under, or empty if inference decides that. */
  constructor(
    private readonly pipeline: string,
    private readonly settings: Settings,
  ) {}

  /** The inputs without the remote files that every target has finished, as they are now. */
  async withoutUnchanged(inputs: Input[], context: RunContext): Promise<Input[]> {
    const { reload, write } = this.settings;
    if (reload || write === 'overwrite' || !inputs.some((input) => this.versionOf(input))) return inputs;
    try {
      if (!(await this.open(context))) return inputs;
      const rest = [];
      const completing = new Set<string>();
      for (const input of inputs) {
        const found = await this.recall(input);
        const owing = found?.find(({ settled, load }) => !settled && !completing.has(load.pipeline));
        // A killed run has left tables without their constraints. One of its files is read, so that a run adds them.
        if (owing) completing.add(owing.load.pipeline);
        if (!found || owing) rest.push(input);
        else this.skip(input, found, context);
      }
      return rest;
    } finally {
      await Promise.allSettled(this.writers.map(({ sink }) => sink.close()));
    }
  }

  /** Notes that the targets have all of the input. */
  async remember(input: Input, resumePoints: ResumePoint[]): Promise<void> {
    const version = this.versionOf(input);
    if (!version) return;
    for (const { writer, loadId } of resumePoints)
      await writer.retry(async () => writer.sink.versions?.remember(version, loadId));
  }

  /** Resolves with false if a target remembers nothing, and so needs every input. */
  private async open({ connections, signal, notify, sinks: unnamed = [] }: RunContext): Promise<boolean> {
    if (unnamed.length > 0) return false;
    const { settings, pipeline } = this;
    const options = { pipeline, mode: 'upsert' as const, inputs: '', reload: false, concurrency: 1 };
    const sinks = await Promise.all(
      [...new Set(settings.to)].map((target) => createSink(target, { ...options, connections, signal, notify })),
    );
    if (!sinks.every((sink) => sink.versions)) return false;
    const policy = { seconds: settings.retrySeconds, signal, notify };
    this.writers.push(...sinks.map((sink) => new TargetWriter(sink, settings, policy, {})));
    for (const writer of this.writers) await writer.open();
    return true;
  }

  private async recall(input: Input): Promise<RecalledLoad[] | undefined> {
    const version = this.versionOf(input);
    const found = [];
    for (const writer of this.writers) {
      const recalled = version && (await writer.retry(() => writer.sink.versions!.recall(version)));
      if (!recalled) return undefined;
      found.push(recalled);
    }
    return found;
  }

  private skip(input: Input, found: RecalledLoad[], context: RunContext): void {
    this.writers.forEach((writer, index) => {
      writer.begin(found[index].load, Infinity);
      writer.list(found[index].tables);
    });
    noteSkipped(input, context);
  }

  /** Under other settings, the same file may be another load. */
  private versionOf({ location, size, remote }: Input): FileVersion | undefined {
    if (remote?.version === undefined) return undefined;
    const { table, record, format, encoding } = this.settings;
    return {
      file: sha256(JSON.stringify([location, this.pipeline, table, record, format, encoding])),
      version: sha256(JSON.stringify([remote.version, size])),
    };
  }
}
