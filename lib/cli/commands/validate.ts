import { isExtraction, readPipeline } from '../../config/pipeline/pipeline-file.js';
import { readYaml } from '../../config/yaml/yaml-file.js';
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
  if (isExtraction(await readYaml(file))) {
    const { tables } = await (await import('../../extract/extract-file.js')).readExtraction(file);
    return `It extracts: ${tables.map(({ name, strategy }) => `${name} (${strategy})`).join(', ')}`;
  }
  const { mapping } = await readPipeline(file);
  return `It writes, in this order: ${mapping.tables.map(({ schema }) => schema.name).join(', ')}`;
}
