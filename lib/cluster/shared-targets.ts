/** How a job names its targets, and how one worker ends another's sessions in them. */
import { EtlError } from '../core/errors.js';
import { redactAddress } from '../core/secrets.js';
import { dialectFor, passwordSourceOf, SERVER_TARGET } from '../db/registry.js';
import { parseServerUrl } from '../db/server-url.js';
import { endSessions } from '../db/session-eviction.js';

/** Such as `password=...`, or a `passphrase` among the options of TLS. */
const SECRET_PARAMETER = /^\w*(password|pwd|secret)=|^scram_\w+_key=|"(passphrase|key|pfx)"/i;

/** A target as a job names it. Each worker completes it from its own environment. */
export function shareTarget(target: string, notify: (message: string) => void): string {
  if (target === 'null') return target;
  if (!SERVER_TARGET.test(target)) {
    throw new EtlError(
      'ETL_USAGE',
      `with --queue, ${redactAddress(target)} cannot be a target: only one process can write it.`,
      {
        hint: 'Give --to a Postgres or MySQL database, or null.',
      },
    );
  }
  if (!target.includes('://')) return target;
  const url = parseServerUrl(target);
  const whole = url.href;
  url.password = '';
  for (const [name, value] of [...url.searchParams]) {
    if (SECRET_PARAMETER.test(`${name}=${value}`)) url.searchParams.delete(name);
  }
  if (url.href !== whole) {
    notify(`The target's password is not sent to the workers. Each takes it from its own ${passwordSourceOf(target)}.`);
  }
  return url.href;
}

/** The targets by the labels of their sinks. */
export async function byLabel(targets: string[]): Promise<Map<string, string>> {
  const labelOf = async (target: string): Promise<string> => {
    if (target === 'null') return target;
    const { targetLabel, label } = await dialectFor(target);
    return targetLabel ?? label;
  };
  return new Map(await Promise.all(targets.map(async (target) => [await labelOf(target), target] as const)));
}

/** Ends the sessions with this tag in every target, and with them their transactions and locks. */
export async function evict(targets: string[], tag: string): Promise<void> {
  for (const target of targets) if (target !== 'null') await endSessions(await dialectFor(target), tag);
}
