/** The defaults of the queue's options. They are kept apart, so that the help can show them without loading BullMQ. */
import { MEGABYTE } from '../core/limits.js';

export const DEFAULT_RANGE_BYTES = 8 * MEGABYTE;
export const DEFAULT_STALL_SECONDS = 10;
