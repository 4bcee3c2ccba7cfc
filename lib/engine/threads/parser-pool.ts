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
interface Known {
  plan: Plan;
  parser?: ChunkParser;
}

const MOST_KNOWN = 3;
/** After this many chunks, the pool looks at how busy the threads were. */
const REVIEW_CHUNKS = 16;

/** Parses chunks on worker threads. They start with the first large chunk; a small input is quicker without them. */
export class ParserPool {
  readonly buffers = new ChunkBuffers();
  private threads: Thread[] = [];
  /** The latest first. */
  private known: Known[] = [];
  private latest: Plan | undefined;

  size: number;
  private readonly most: number;
  private chunks = 0;
  private reviewed: [main: EventLoopUtilization, worker: EventLoopUtilization] | undefined;

  /** Without a size, it leaves a core to the main thread, and takes that too if the main thread has little to do. */
  constructor(size?: number) {
    this.size = size ?? Math.max(1, Math.min(3, availableParallelism() - 1));
    this.most = size ?? Math.min(4, availableParallelism());
  }

  start(): void {
    while (this.threads.length < this.size) this.threads.push(this.spawn());
  }

  /** The job's chunk belongs to the pool until it comes back in the result. */
  async parse(given: Plan, job: ParseJob): Promise<ParseResult> {
    const known = this.recall(given);
    const { plan } = known;
    if (job.chunk.length > CHUNK_BYTES / 2) this.start();
    if (this.threads.length === 0) return this.parseInline(known, job);
    if (this.size < this.most && ++this.chunks % REVIEW_CHUNKS === 0) this.review();

    const thread = this.threads.reduce((best, other) => (other.waiting.length < best.waiting.length ? other : best));
    const request: ParseRequest = { job, plan: thread.plan === plan ? undefined : plan };
    thread.plan = plan;
    thread.worker.postMessage(request, transferable([job.chunk]));
    return new Promise((resolve, reject) => thread.waiting.push({ resolve, reject }));
  }

  async close(): Promise<void> {
    await Promise.all(this.threads.splice(0).map(({ worker }) => worker.terminate()));
  }

  private review(): void {
    const loops = [performance, this.threads[0].worker.performance];
    const [main, worker] = loops.map((loop, index) => loop.eventLoopUtilization(this.reviewed?.[index]).utilization);
    if (this.reviewed && worker > 0.9 && main < 0.45) this.size++;
    this.reviewed = [loops[0].eventLoopUtilization(), loops[1].eventLoopUtilization()];
  }

  /** Each input has a plan of its own, mostly like the last one's, and making a parser costs more than a small file. */
  private recall(plan: Plan): Known {
    if (plan === this.latest) return this.known[0];
    this.latest = plan;
    const found = this.known.find((each) => isDeepStrictEqual(each.plan, plan)) ?? { plan };
    this.known = [found, ...this.known.filter((each) => each !== found)].slice(0, MOST_KNOWN);
    return found;
  }

  private async parseInline(known: Known, job: ParseJob): Promise<ParseResult> {
    if (!known.parser || known.parser.wornOut) known.parser = await ChunkParser.create(known.plan);
    const result = known.parser.parse(job);
    return { ...result, outside: new Map(result.outside) };
  }

  private spawn(): Thread {
    // The hot path allocates next to nothing, so a large young generation would be memory spent for no speed.
    const resourceLimits = { maxYoungGenerationSizeMb: 8 };
    // A worker inherits Node's flags, and cannot start from a file under this one.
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
