import type { Settings } from '../config/settings.js';
import type { ConnectionCache } from '../db/connection-cache.js';
import type { Team } from '../sinks/sink.js';
import type { Input } from '../sources/input.js';
import type { InputOpener } from './input-opener.js';
import type { Notify, Observer } from './load-request.js';
import type { SinkFactory } from './open-target.js';
import type { InputExecutor } from './pending-input.js';
import type { ResumePoint } from './resume/resume-resolver.js';
import type { ParserPool } from './threads/parser-pool.js';

/** Everything that a PipelineRun receives from the load that it works for. */
export interface RunContext {
  settings: Settings;
  /** Targets besides those in `settings.to`. */
  sinks: SinkFactory[];
  /** How many inputs the load has, over all its runs. */
  inputCount: number;
  opener: InputOpener;
  pool: ParserPool;
  connections: ConnectionCache | undefined;
  signal: AbortSignal | undefined;
  observer: Observer;
  notify: Notify;
  /** Called and awaited when every target has finished an input that is not a pipe. */
  onFinished(input: Input, resumePoints: ResumePoint[]): Promise<void>;
  /** Set if this process leads a team of workers. */
  team: Team | undefined;
  /** Set if the caller moves the records itself. */
  executor: InputExecutor | undefined;
}

export function reportSkipped({ name }: Input, { observer, notify }: RunContext): void {
  observer.onInput?.(name, 'skipped');
  notify(`${name} is loaded already, and is skipped. Use --reload to load it again.`, 'routine');
}
