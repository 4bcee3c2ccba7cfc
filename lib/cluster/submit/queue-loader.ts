import { resolve } from 'node:path';
import type { Settings } from '../../config/settings.js';
import { EtlError, hasKind } from '../../core/errors.js';
import { Engine, findInputs, type LoadRequest, oncePerMessage, type Summary } from '../../engine/index.js';
import { Broker } from '../broker.js';
import { DEFAULT_RANGE_BYTES } from '../defaults.js';
import { errorOf, type LoadJob, VERSION } from '../protocol.js';
import { pipeRefused, shareInput, shareLocation } from '../shared-inputs.js';
import { shareTarget } from '../shared-targets.js';
import { submitInParallel } from './parallel-submit.js';
import { Submission } from './submission.js';

export interface QueueOptions {
  /** The URL of Redis. */
  queue: string;
  /** How much of a file one job takes. A worker holds that much in memory, together with its rows. */
  rangeSize?: number;
  /** The inputs may load side by side, so if several inputs have the same key, any of them may win. */
  anyOrder?: boolean;
}

const MIN_RANGE_BYTES = 1024;
/** No cut may fall within a unit of UTF-16 or UTF-32. */
const ALIGNMENT = 4;

/** Like an Engine, but has the workers do the loading. Connects only to Redis, and never to a target. */
export class QueueLoader {
  private readonly local = new Engine({ once: true });
  private broker: Promise<Broker> | undefined;

  constructor(private readonly options: QueueOptions) {}

  /** Prints nothing, and rejects with a LoadError. */
  async load(options: LoadRequest): Promise<Summary> {
    const started = performance.now();
    const observer = { ...options, onNotice: oncePerMessage(options) };
    const job = await this.jobFor(options, observer.onNotice);
    const isSideBySide = this.takesAnyOrder(job.settings) && job.inputs.length > 1;
    const broker = await this.connect();
    const { summary, failure } = await (isSideBySide
      ? submitInParallel(broker, job, observer)
      : new Submission(broker, job, observer).run());
    if (summary) summary.seconds = Math.round(performance.now() - started) / 1000;
    // The leader has checked that no file changed during the load. `verify` also covers the time before the load.
    await options.verify?.().catch((error: Error) => Promise.reject(Object.assign(error, { summary })));
    if (failure) throw Object.assign(errorOf(failure), { summary });
    return summary;
  }

  /** Throws if the workers could not load with these options, or if Redis refuses. Redis being down is no error. */
  async check(options: LoadRequest): Promise<void> {
    await this.jobFor(options, () => {});
    await this.connect().catch((error: unknown) => {
      if (!hasKind(error, 'transient')) throw error;
    });
  }

  async close(): Promise<void> {
    await (await this.broker?.catch(() => undefined))?.close();
  }

  private async jobFor(options: LoadRequest, notify: (message: string) => void): Promise<LoadJob> {
    if (options.inputs.includes('-')) throw pipeRefused('standard input');
    const { pipeline, settings } = await this.local.configure(options);
    const shared = await shareSettings(settings, notify);
    const rangeBytes = Math.max(MIN_RANGE_BYTES, this.options.rangeSize ?? DEFAULT_RANGE_BYTES);
    return {
      version: VERSION,
      inputs: (await findInputs(options, notify)).map(shareInput),
      // The pipeline's own settings may name a target with a password. They are already merged into `settings`.
      pipeline: pipeline && { ...pipeline, settings: {} as typeof pipeline.settings },
      settings: shared,
      rangeBytes: rangeBytes - (rangeBytes % ALIGNMENT),
      threads: settings.workers,
    };
  }

  private takesAnyOrder({ to, write, maxErrors }: Settings): boolean {
    const needsOneLoad = write === 'overwrite' || maxErrors !== undefined;
    if (this.options.anyOrder && needsOneLoad) {
      throw new EtlError(
        'ETL_USAGE',
        '--any-order makes a load of each input, and --write overwrite and --max-errors need one of all.',
      );
    }
    return this.options.anyOrder ?? (!needsOneLoad && to.every((target) => target === 'null'));
  }

  private connect(): Promise<Broker> {
    this.broker ??= Broker.open(this.options.queue).catch((error: unknown) => {
      this.broker = undefined;
      throw error;
    });
    return this.broker;
  }
}

/** The settings as a worker in another folder needs them, without passwords. */
async function shareSettings(settings: Settings, notify: (message: string) => void): Promise<Settings> {
  const { queue, pipeline, ...rest } = settings as Settings & Partial<LoadRequest & QueueOptions>;
  const { to, dtd, badRecordsPath } = settings;
  return {
    ...rest,
    to: to.map((target) => shareTarget(target, notify)),
    dtd: dtd && (await shareLocation(dtd)),
    badRecordsPath: badRecordsPath && resolve(badRecordsPath),
  };
}
