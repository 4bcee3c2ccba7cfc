/** The entry point of a parser thread. */
import { parentPort } from 'node:worker_threads';
import { EtlError, messageOf, type Problem } from '../../core/errors.js';
import type { Plan } from '../plan/plan.js';
import { transferable } from './chunk-buffers.js';
import { arraysOf, ChunkParser, type ParseJob, type ParseResult } from './chunk-parser.js';

/** A request has a plan only if the plan has changed. Replies come in the order of the requests. */
export interface ParseRequest {
  job: ParseJob;
  plan?: Plan;
}

export type ParseReply = { result: ParseResult } | { problem: Problem };

let plan: Plan;
/** Undefined until a parser for `plan` has been made, which may fail. */
let parser: ChunkParser | undefined;
let queue = Promise.resolve();

async function serve(request: ParseRequest): Promise<void> {
  try {
    plan = request.plan ?? plan;
    if (request.plan || parser?.hasTooManyNames) parser = undefined;
    parser ??= await ChunkParser.create(plan);
    const result = parser.parse(request.job);
    parentPort!.postMessage({ result } satisfies ParseReply, transferable(arraysOf(result)));
  } catch (error) {
    const etlError = error instanceof EtlError ? error : undefined;
    const reason = etlError?.reason ?? (error as Error).stack ?? messageOf(error);
    parentPort!.postMessage({
      problem: { code: etlError?.code ?? 'ETL_INTERNAL', reason, hint: etlError?.hint },
    } satisfies ParseReply);
  }
}

parentPort!.on('message', (request: ParseRequest) => {
  queue = queue.then(() => serve(request));
});
