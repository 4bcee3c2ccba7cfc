import { checkAt } from '../../config/config-error.js';
import { isExtraction, readPipeline } from '../../config/pipeline/pipeline-file.js';
import { readYaml } from '../../config/yaml/yaml-file.js';
import { parseShapeHint } from '../../inference/shapes/hints.js';
import { isJobFile } from '../../jobs/file/job-file.js';
import { printLines, say } from '../output.js';
import type { JobFlags } from './job-options.js';

export async function validateCommand(file: string, { define }: Pick<JobFlags, 'define'>): Promise<void> {
  await printLines([`${file} is valid. ${await validate(file, define)}.`]);
}

/** Checks a job, extract or pipeline file, and returns a sentence about its content. */
async function validate(file: string, variables: JobFlags['define']): Promise<string> {
  if (await isJobFile(file)) {
    const names = await (await import('../../jobs/job.js')).validateJob(file, { variables, onNotice: say });
    return `Its operators are: ${names.join(', ')}`;
  }
  const yaml = await readYaml(file);
  if (isExtraction(yaml)) {
    const { tables } = await (await import('../../extract/extract-file.js')).readExtraction(file);
    return `It extracts: ${tables.map(({ name, strategy }) => `${name} (${strategy})`).join(', ')}`;
  }
  const { mapping, settings } = await readPipeline(file);
  await yaml.compile(() => settings.shape?.forEach((hint, at) => checkAt(['shape', at], () => parseShapeHint(hint))));
  if (!mapping) return `Its tables are inferred. "etl-stream inspect INPUT --pipeline ${file}" checks its paths`;
  return `It writes, in this order: ${mapping.tables.map(({ schema }) => schema.name).join(', ')}`;
}
