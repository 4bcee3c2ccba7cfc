import { Socket, type SocketConstructorOpts } from 'node:net';

const READ_BYTES = 256 * 1024;

/**
 * A socket that reads into one buffer. A new buffer for each read would keep the garbage collector busy through a long
 * result.
 */
export class LendingSocket extends Socket {
  /**
   * While this is true, a `data` event gets the read buffer itself and not a copy, so its bytes are valid only until
   * its listeners return.
   */
  lending = false;

  constructor() {
    const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
    const callback = (length: number): boolean => {
      const bytes = buffer.subarray(0, length);
      this.emit('data', this.lending ? bytes : Buffer.from(bytes));
      return true;
    };
    super({ onread: { buffer, callback } } as SocketConstructorOpts);
  }
}
