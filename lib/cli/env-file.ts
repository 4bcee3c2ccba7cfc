import { readFile } from 'node:fs/promises';
import { parseEnv } from 'node:util';
import { EtlError, messageOf } from '../core/errors.js';
import { decodeWhole } from '../sources/encoding/decode.js';

/** Sets variables from `--env-file`. The environment takes precedence, and then the later of two files. */
export async function loadEnvFiles(files: string[]): Promise<void> {
  for (const file of files.toReversed()) {
    const bytes = await readFile(file).catch((cause: unknown) => {
      const hint = 'Give --env-file a file of NAME=value lines.';
      throw new EtlError('ETL_USAGE', `${messageOf(cause)}.`, { position: { source: file }, hint, cause });
    });
    const variables = parseEnv((await decodeWhole(bytes)).replace(/\r\n?/g, '\n')) as Record<string, string>;
    for (const [name, value] of Object.entries(variables)) process.env[name] ??= value;
  }
}
