/**
 * The keys of the extracted rows, by value of the cursor. A key is the text of its cells, and consecutive whole numbers
 * are stored as their first and last.
 */
export type StoredRows = Record<string, (string | number | [first: number, last: number])[]>;

const WHOLE_NUMBER = /^(0|-?[1-9]\d{0,14})$/;

/** The keys of the rows that share a value of the cursor. */
class Keys {
  size = 0;
  private runs: [first: number, last: number][] = [];
  private texts: Set<string> | undefined;

  add(key: string): void {
    if (WHOLE_NUMBER.test(key)) return this.addRun(Number(key), Number(key));
    this.texts ??= new Set();
    this.texts.add(key);
    this.size++;
  }

  addRun(first: number, last: number): void {
    const latest = this.runs.at(-1);
    if (latest?.[1] === first - 1) latest[1] = last;
    else this.runs.push([first, last]);
    this.size += last - first + 1;
  }

  /** A binary search, so the runs must be sorted, as they are in a checkpoint. */
  has(key: string): boolean {
    if (!WHOLE_NUMBER.test(key)) return this.texts?.has(key) ?? false;
    const number = Number(key);
    let low = 0;
    let high = this.runs.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.runs[middle][1] < number) low = middle + 1;
      else high = middle;
    }
    return low < this.runs.length && this.runs[low][0] <= number;
  }

  /** The keys as a checkpoint stores them, without the whole numbers below `least`. */
  stored(least?: bigint): StoredRows[string] {
    const joined = new Keys();
    const floor = Number(least ?? -Infinity);
    for (const [first, last] of this.runs.sort(([a], [b]) => a - b)) {
      if (last >= floor) joined.addRun(Math.max(first, floor), last);
    }
    const texts = [...(this.texts ?? [])].filter((text) => least === undefined || BigInt(text) >= least);
    return [...joined.runs.map((run) => (run[0] === run[1] ? run[0] : run)), ...texts];
  }
}

/**
 * The rows in a look-back window that have been extracted. If the cursor is the key, all rows are kept under the value
 * ''.
 */
export class WindowRows {
  size = 0;
  private readonly byValue = new Map<string, Keys>();

  constructor(stored: StoredRows = {}) {
    for (const [value, entries] of Object.entries(stored)) {
      const keys = this.keysAt(value);
      for (const entry of entries) {
        if (Array.isArray(entry)) keys.addRun(...entry);
        else keys.add(String(entry));
      }
      this.size += keys.size;
    }
  }

  has(value: string, key: string): boolean {
    return this.byValue.get(value)?.has(key) ?? false;
  }

  add(value: string, key: string): void {
    this.keysAt(value).add(key);
    this.size++;
  }

  /**
   * Drops the values before `start`, and then all but the newest `most` rows. Rows with the same value are kept or
   * dropped together. Returns the new start of the window.
   */
  trim(start: string, most: number, compare: (a: string, b: string) => number): string {
    let kept = 0;
    let oldest = start;
    for (const [value, keys] of [...this.byValue].sort(([a], [b]) => compare(b, a))) {
      if (kept >= most && compare(value, start) >= 0) start = oldest;
      if (compare(value, start) < 0) {
        this.byValue.delete(value);
      } else {
        kept += keys.size;
        oldest = value;
      }
    }
    this.size = kept;
    return start;
  }

  stored(leastKey?: bigint): StoredRows {
    return Object.fromEntries(Array.from(this.byValue, ([value, keys]) => [value, keys.stored(leastKey)]));
  }

  private keysAt(value: string): Keys {
    let keys = this.byValue.get(value);
    if (!keys) {
      keys = new Keys();
      this.byValue.set(value, keys);
    }
    return keys;
  }
}
