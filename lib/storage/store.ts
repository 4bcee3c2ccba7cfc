import type { Readable } from 'node:stream';

/** A file in a store. Paths are those of the store: absolute, with `/` between their parts, and not URL-encoded. */
export interface Entry {
  path: string;
  /** Undefined if a web server does not send the size. */
  size: number | undefined;
  /** In milliseconds since 1970, with the precision that the store offers. */
  modified: number | undefined;
  /** Changes when the content does: an ETag, or the size and the time. Undefined if the store offers neither. */
  version: string | undefined;
}

/**
 * A place that holds files: the local disk, a server or a bucket. Calls may overlap. A store connects when it must
 * and never retries: it throws a transient EtlError where trying again may help. What a protocol cannot do, such as
 * listing over HTTP, throws ETL_USAGE.
 */
export interface Store {
  /** Names a path in messages and in the ledger. The name has no password, and `openStore` accepts it. */
  locate(path: string): string;
  /**
   * Resolves with undefined if there is no such file. A link that may not be followed counts as a file, so that
   * only reading the link fails, and not the listing of its folder.
   */
  stat(path: string): Promise<Entry | undefined>;
  /**
   * The files in a folder, and in those up to `depth` levels below it, in no order. A missing folder has none.
   * Paths that are not `wanted` are left out, which saves a request for each on some servers.
   */
  list(folder: string, depth: number, wanted?: (path: string) => boolean): Promise<Entry[]>;
  /** Throws if a folder is missing or may not be entered. A store without real folders omits this. */
  checkFolder?(folder: string): Promise<void>;
  /**
   * The bytes from `offset` on; destroy the stream to stop early. The stream fails, rather than ends, if the transfer
   * breaks or stalls. A file that no longer has the entry's version throws ETL_CHANGED.
   */
  read(file: Entry, offset: number): Promise<Readable>;
  /**
   * Continues a `broken` stream of `read` from `offset`, or resolves with undefined if the store cannot prove that the
   * content is still the same. A store whose versions prove that omits this, and `read` continues its transfers.
   */
  resume?(file: Entry, offset: number, broken: Readable): Promise<Readable | undefined>;
  /** Whether `read` can start in mid-file without fetching what comes before. A store that always can omits this. */
  seeks?(file: Entry): Promise<boolean>;
  /** Makes or replaces a file, and its folders. Readers never see a partly written file. */
  write(path: string, content: Readable | Buffer): Promise<void>;
  /** Makes the folders of `to`, and replaces a file that is there. In a bucket it copies and then removes. */
  move(from: string, to: string): Promise<void>;
  /** A missing file is not an error. */
  remove(path: string): Promise<void>;
  /** Ends the connections, and the calls in progress. An idle connection does not keep the process alive. */
  close(): Promise<void>;
}
