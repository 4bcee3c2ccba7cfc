import { Content } from '../sources/content.js';
import type { Input } from '../sources/input.js';

/** Opens the inputs of one load. An input that was peeked at can be kept open, since a pipe cannot be opened twice. */
export class InputOpener {
  private readonly kept = new Map<Input, Content>();

  constructor(private readonly notify?: (message: string) => void) {}

  /** The caller closes the content, or hands it back with `keep`. */
  open(input: Input, encoding: string | undefined): Content {
    const content = this.kept.get(input) ?? Content.open(input, encoding, this.notify);
    this.kept.delete(input);
    return content;
  }

  /** The next `open` of the input returns this content. */
  keep(input: Input, content: Content): void {
    this.kept.set(input, content);
  }

  close(): void {
    for (const content of this.kept.values()) content.close();
  }
}
