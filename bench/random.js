// Generated inputs are the same on every machine.
const WORDS = 'valve rotor signal layer housing sensor method fluid circuit frame polymer device a the of with'.split(
  ' ',
);

/** The same number always gives the same pseudo-random one. */
export function scramble(n) {
  const mixed = Math.imul(n ^ (n >>> 15) ^ 0x5bd1e995, 0x2c1b3c6d);
  return Math.imul(mixed ^ (mixed >>> 12), 0x297a2d39) >>> 8;
}

export function words(seed, count) {
  return Array.from({ length: count }, (_, n) => WORDS[scramble(seed * 131 + n) % WORDS.length]).join(' ');
}

/** `make` gets the numbers from 1. */
export function several(count, make) {
  return Array.from({ length: count }, (_, n) => make(n + 1)).join('');
}
