import { isExtraction, readPipeline } from '../config/pipeline-file.js';
import { readYaml } from '../config/yaml-file.js';
import { printable } from '../telemetry/text.js';

export async function validateCommand(file: string): Promise<void> {
  if (isExtraction(await readYaml(file))) {
    const { tables } = await (await import('../extract/extract-file.js')).readExtraction(file);
    const list = tables.map(({ name, strategy }) => `${name} (${strategy})`).join(', ');
    return void process.stdout.write(`${printable(`${file} is valid. It extracts: ${list}.`)}\n`);
  }
  const { mapping } = await readPipeline(file);
  const tables = mapping.tables.map(({ schema }) => schema.name);
  process.stdout.write(`${printable(`${file} is valid. It writes, in this order: ${tables.join(', ')}.`)}\n`);
}
