import pLimit from 'p-limit';

/** Runs pieces of work in the order in which they come, wherever they have a key in common. */
export class KeyedQueue {
  private readonly lastByKey = new Map<string, Promise<unknown>>();
  private readonly enqueueInOrder = pLimit(1);

  /** `keys` is called for one piece after another, and may take its time. */
  async run<T>(keys: () => Promise<string[]>, work: () => Promise<T>): Promise<T> {
    // The result is wrapped, so that placing the next piece need not wait for it.
    const { result } = await this.enqueueInOrder(async () => ({ result: this.enqueue(await keys(), work) }));
    return result;
  }

  private enqueue<T>(keys: string[], work: () => Promise<T>): Promise<T> {
    const result = Promise.all(keys.map((key) => this.lastByKey.get(key))).then(work);
    const forget = (): void => keys.forEach((key) => this.lastByKey.get(key) === ended && this.lastByKey.delete(key));
    const ended: Promise<void> = result.then(forget, forget);
    for (const key of keys) this.lastByKey.set(key, ended);
    return result;
  }
}
