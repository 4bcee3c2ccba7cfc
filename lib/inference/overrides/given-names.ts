import { EtlError } from '../../core/errors.js';
import type { Namer } from '../naming.js';

/** Claims a name that the user chose. Unlike an inferred name, it is never numbered to make it unique. */
export function claimGiven(names: Namer, given: string): string {
  if (names.claim(given) !== given) throw nameTaken(given);
  return given;
}

export function nameTaken(given: string): EtlError {
  return new EtlError('ETL_USAGE', `rename gives the name ${given}, which another table or column has.`, {
    hint: 'Choose another name, or rename or drop the other one.',
  });
}
