import { dirname, parse, resolve } from 'node:path';
import { EtlError } from '../core/errors.js';
import { compilePipeline, type Pipeline } from './pipeline.js';
import { readYaml, type YamlFile } from './yaml-file.js';

/** Reads a bundled pipeline by its name, or a YAML file. */
export async function readPipeline(nameOrFile: string, environment = process.env): Promise<Pipeline> {
  const yaml = await readYaml(nameOrFile, environment);
  const { path } = yaml;
  if (isExtraction(yaml)) {
    throw new EtlError('ETL_PIPELINE', 'it has a source, so it is a file for extract.', {
      position: { source: path },
      hint: `Run: etl-stream extract ${nameOrFile}`,
    });
  }
  const pipeline = await yaml.compile((written) => compilePipeline(written, parse(path).name, dirname(path)));
  return { ...pipeline, file: path === nameOrFile ? resolve(path) : nameOrFile };
}

export function isExtraction(yaml: YamlFile): boolean {
  return yaml.has('source');
}
