/** Bounds on what one record may cost. Each is far above what real dumps need. */
export interface Limits {
  recordBytes: number;
  depth: number;
  /** The number of characters that entities may add to one record. */
  entityExpansion: number;
}

export const MEGABYTE = 1024 * 1024;

export const DEFAULT_LIMITS: Limits = {
  recordBytes: 64 * MEGABYTE,
  depth: 256,
  entityExpansion: 8 * MEGABYTE,
};

/** How long the records of a slow pipe may wait for their chunk or batch to fill. */
export const FLUSH_MS = 1000;
