/** Runs pieces of work in the order in which they come, wherever they have a key in common. */
export class Turns {
  private readonly latest = new Map<string, Promise<unknown>>();
  private placed: Promise<unknown> = Promise.resolve();

  /** `keys` is called for one piece after another, and may take its time. */
  run<T>(keys: () => Promise<string[]>, work: () => Promise<T>): Promise<T> {
    const placed = this.placed.then(keys).then((names) => ({ result: this.after(names, work) }));
    this.placed = placed.catch(() => {});
    return placed.then(({ result }) => result);
  }

  private after<T>(keys: string[], work: () => Promise<T>): Promise<T> {
    const result = Promise.all(keys.map((key) => this.latest.get(key))).then(work);
    const forget = (): void => keys.forEach((key) => this.latest.get(key) === ended && this.latest.delete(key));
    const ended: Promise<void> = result.then(forget, forget);
    for (const key of keys) this.latest.set(key, ended);
    return result;
  }
}
