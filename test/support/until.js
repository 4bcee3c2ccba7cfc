// Apart from the harness, so that a benchmark can use it without starting tap and its time limit.
import { setTimeout } from 'node:timers/promises';

/** Waits until `check` gives something true. An error counts as not yet, since a table may be still to come. */
export async function until(check) {
  for (const deadline = Date.now() + 60_000; ; await setTimeout(20)) {
    const result = await (async () => check())().catch(() => false);
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`it never came true: ${check}`);
  }
}
