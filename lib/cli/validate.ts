import { readPipeline } from '../config/pipeline-file.js';
import { printable } from '../telemetry/text.js';

export async function validateCommand(file: string): Promise<void> {
  const { mapping } = await readPipeline(file);
  const tables = mapping.tables.map(({ schema }) => schema.name);
  process.stdout.write(`${printable(`${file} is valid. It writes, in this order: ${tables.join(', ')}.`)}\n`);
}
