import { dirname, parse, resolve } from 'node:path';
import { EtlError } from '../../core/errors.js';
import { throwWithoutLine } from '../config-error.js';
import { readYaml, type YamlFile } from '../yaml/yaml-file.js';
import { compilePipeline, type Pipeline, type ShortPipeline } from './pipeline.js';
import type { PipelineDefinition } from './pipeline-schema.js';
import type { ShortPipelineDefinition } from './short-pipeline-schema.js';

/** Reads a bundled pipeline by its name, a YAML file, or an object. */
export async function readPipeline(
  nameOrFile: string | PipelineDefinition | ShortPipelineDefinition,
  environment = process.env,
): Promise<Pipeline | ShortPipeline> {
  if (typeof nameOrFile !== 'string') return compilePipeline(nameOrFile, 'pipeline', '.').catch(throwWithoutLine);
  const yaml = await readYaml(nameOrFile, environment);
  const { path } = yaml;
  if (isExtraction(yaml)) {
    throw new EtlError('ETL_PIPELINE', 'it has a source, so it is a file for extract.', {
      position: { source: path },
      hint: `Run: etl-stream extract ${nameOrFile}`,
    });
  }
  const pipeline = await yaml.compile((written) => compilePipeline(written, parse(path).name, dirname(path)));
  if (!pipeline.mapping) return pipeline;
  return { ...pipeline, file: path === nameOrFile ? resolve(path) : nameOrFile };
}

/** Only a file for `extract` has the key `source`. */
export function isExtraction(yaml: YamlFile): boolean {
  return yaml.has('source');
}
