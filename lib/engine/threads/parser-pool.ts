import { availableParallelism } from 'node:os';
import { type EventLoopUtilization, performance } from 'node:perf_hooks';
import { isDeepStrictEqual } from 'node:util';
import { Worker } from 'node:worker_threads';
import { EtlError, messageOf } from '../../core/errors.js';
import type { Plan } from '../plan/plan.js';
import { CHUNK_BYTES, ChunkBuffers, transferable } from './chunk-buffers.js';
import { ChunkParser, type ParseJob, type ParseResult } from './chunk-parser.js';
import type { ParseReply, ParseRequest } from './worker.js';

interface Thread {
  worker: Worker;
  plan?: Plan;
  waiting: { resolve(result: ParseResult): void; reject(error: Error): void }[];
}

/** A plan, and its parser in the main thread. */
interface CachedPlan {
  plan: Plan;
  parser?: ChunkParser;
}

const MAX_CACHED_PLANS = 3;
/** After this many chunks, the pool looks at how busy the threads were. */
const REVIEW_CHUNKS = 16;
/** The pool adds a thread if a worker is busier than BUSY_WORKER, and the main thread idler than IDLE_MAIN_THREAD. */
const BUSY_WORKER = 0.9;
const IDLE_MAIN_THREAD = 0.45;
/** These two limit the threads if the user names no number. */
const MAX_INITIAL_THREADS = 3;
const MAX_THREADS = 4;

/** Parses chunks on worker threads. The threads start at the first large chunk, as a small input is faster without. */
export class ParserPool {
  readonly buffers = new ChunkBuffers();
  private threads: Thread[] = [];
  /** The most recently used first. */
  private cachedPlans: CachedPlan[] = [];
  private lastGiven: Plan | undefined;

  private wantedThreads: number;
  private readonly maxThreads: number;
  private chunks = 0;
  private lastUtilization: [main: EventLoopUtilization, worker: EventLoopUtilization] | undefined;

  /** Without a size, the pool leaves one core to the main thread, and uses that core too if the main thread is idle. */
  constructor(size?: number) {
    if (size === Infinity) size = availableParallelism();
    this.wantedThreads = size ?? Math.max(1, Math.min(MAX_INITIAL_THREADS, availableParallelism() - 1));
    this.maxThreads = size ?? Math.min(MAX_THREADS, availableParallelism());
  }

  get size(): number {
    return this.wantedThreads;
  }

  start(): void {
    while (this.threads.length < this.wantedThreads) this.threads.push(this.spawn());
  }

  /** The job's chunk belongs to the pool until it comes back in the result. */
  async parse(given: Plan, job: ParseJob): Promise<ParseResult> {
    const cached = this.cachedPlanFor(given);
    const { plan } = cached;
    if (job.chunk.length > CHUNK_BYTES / 2) this.start();
    if (this.threads.length === 0) return this.parseInline(cached, job);
    this.chunks++;
    if (this.wantedThreads < this.maxThreads && this.chunks % REVIEW_CHUNKS === 0) this.growIfBusy();

    const thread = this.threads.reduce((best, other) => (other.waiting.length < best.waiting.length ? other : best));
    const request: ParseRequest = { job, plan: thread.plan === plan ? undefined : plan };
    thread.plan = plan;
    thread.worker.postMessage(request, transferable([job.chunk]));
    return new Promise((resolve, reject) => thread.waiting.push({ resolve, reject }));
  }

  async close(): Promise<void> {
    await Promise.all(this.threads.splice(0).map(({ worker }) => worker.terminate()));
  }

  private growIfBusy(): void {
    const loops = [performance, this.threads[0].worker.performance];
    const [main, worker] = loops.map(
      (loop, index) => loop.eventLoopUtilization(this.lastUtilization?.[index]).utilization,
    );
    if (this.lastUtilization && worker > BUSY_WORKER && main < IDLE_MAIN_THREAD) this.wantedThreads++;
    this.lastUtilization = [loops[0].eventLoopUtilization(), loops[1].eventLoopUtilization()];
  }

  /** Each input has its own plan, usually equal to an earlier plan. Making a parser costs more than a small file. */
  private cachedPlanFor(plan: Plan): CachedPlan {
    if (plan === this.lastGiven) return this.cachedPlans[0];
    this.lastGiven = plan;
    const found = this.cachedPlans.find((each) => isDeepStrictEqual(each.plan, plan)) ?? { plan };
    this.cachedPlans = [found, ...this.cachedPlans.filter((each) => each !== found)].slice(0, MAX_CACHED_PLANS);
    return found;
  }

  private async parseInline(cached: CachedPlan, job: ParseJob): Promise<ParseResult> {
    if (!cached.parser || cached.parser.hasTooManyNames) cached.parser = await ChunkParser.create(cached.plan);
    const result = cached.parser.parse(job);
    return { ...result, unmapped: new Map(result.unmapped) };
  }

  private spawn(): Thread {
    // The hot path allocates next to nothing, so a large young generation would be memory spent for no speed.
    const resourceLimits = { maxYoungGenerationSizeMb: 8 };
    // A worker inherits Node's flags, and cannot start from a file under --input-type.
    const options = { resourceLimits, execArgv: process.execArgv.join().includes('--input-type') ? [] : undefined };
    const thread: Thread = { worker: new Worker(new URL('./worker.js', import.meta.url), options), waiting: [] };
    const fail = (cause: unknown): void => {
      this.threads = this.threads.filter((other) => other !== thread);
      const error = new EtlError('ETL_INTERNAL', `a worker thread ended: ${messageOf(cause)}`, { cause });
      for (const { reject } of thread.waiting.splice(0)) reject(error);
    };
    thread.worker.on('error', fail).on('exit', fail);
    thread.worker.on('message', (reply: ParseReply) => {
      const waiter = thread.waiting.shift();
      if ('result' in reply) waiter?.resolve(reply.result);
      else waiter?.reject(EtlError.of(reply.problem));
    });
    return thread;
  }
}
