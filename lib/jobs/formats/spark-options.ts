import { EtlError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';

/**
 * The Spark-style options of a job's input or output, with case-insensitive names. It tracks which options were never
 * read, so that the run can warn about them.
 */
export class SparkOptions {
  private readonly unread = new Map<string, string>();
  private readonly values = new Map<string, string>();

  constructor(given: Iterable<[string, string]> = []) {
    for (const [name, value] of given) this.add(name, value);
  }

  get ignored(): string[] {
    return [...this.unread.values()];
  }

  /** Adds an option, unless one with that name is set already. */
  add(name: string, value: string): void {
    if (this.values.has(name.toLowerCase())) return;
    this.values.set(name.toLowerCase(), value);
    this.unread.set(name.toLowerCase(), name);
  }

  /** The value under the first of these names that is given. */
  text(...names: string[]): string | undefined {
    const name = names.map((each) => each.toLowerCase()).find((each) => this.values.has(each));
    if (name === undefined) return undefined;
    this.unread.delete(name);
    return this.values.get(name);
  }

  flag(name: string): boolean | undefined {
    const word = this.choice(name, ['true', 'false']);
    return word === undefined ? undefined : word === 'true';
  }

  choice<Word extends string>(name: string, words: readonly Word[]): Word | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    const word = words.find((each) => each.toLowerCase() === value.toLowerCase());
    return word ?? refuseOption(name, `cannot be "${value}"`, suggest(value, words));
  }

  /** One ASCII character, or empty for none. */
  character(name: string): string | undefined {
    const value = this.text(name)?.replace(/^\0$/, '');
    return /^[!-~]?$/.test(value ?? '') ? value : refuseOption(name, 'must be one ASCII character');
  }
}

export function refuseOption(name: string, reason: string, hint?: string): never {
  throw new EtlError('ETL_JOB', `the option ${name} ${reason}.`, { hint });
}
