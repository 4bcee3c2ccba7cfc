import pLimit from 'p-limit';

/** Runs tasks concurrently, except that tasks with a key in common run one after another, in order of arrival. */
export class KeyedQueue {
  private readonly lastByKey = new Map<string, Promise<unknown>>();
  private readonly enqueueInOrder = pLimit(1);

  /** `keys` may be slow. It is called for one task at a time, so that the order of arrival holds. */
  async run<T>(keys: () => Promise<string[]>, work: () => Promise<T>): Promise<T> {
    // The result is wrapped, so that the next task can be enqueued before this task ends.
    const { result } = await this.enqueueInOrder(async () => ({ result: this.enqueue(await keys(), work) }));
    return result;
  }

  private enqueue<T>(keys: string[], work: () => Promise<T>): Promise<T> {
    const result = Promise.all(keys.map((key) => this.lastByKey.get(key))).then(work);
    const forget = (): void => {
      for (const key of keys) if (this.lastByKey.get(key) === ended) this.lastByKey.delete(key);
    };
    const ended: Promise<void> = result.then(forget, forget);
    for (const key of keys) this.lastByKey.set(key, ended);
    return result;
  }
}
