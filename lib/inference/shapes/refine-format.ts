import type { Settings } from '../../config/settings.js';
import type { InputFormat } from '../../sources/input-format.js';

/**
 * The second step of detection, for an inferred load into tables that are not of version 1. Returns `detected` itself
 * if there is nothing to add.
 */
export function refineFormat(detected: InputFormat, _settings: Settings): InputFormat {
  return detected;
}
