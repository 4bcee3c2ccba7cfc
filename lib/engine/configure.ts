import { INFERENCE_OPTIONS } from '../config/options.js';
import type { Pipeline, ShortPipeline } from '../config/pipeline/pipeline.js';
import { mergeSettings, type Settings } from '../config/settings.js';
import { EtlError } from '../core/errors.js';
import { iconvFor } from '../sources/encoding/decoders.js';
import type { LoadRequest } from './load-request.js';

export interface Configuration {
  /** Undefined if the tables are inferred, as they are with a short pipeline. */
  pipeline: Pipeline | undefined;
  settings: Settings;
}

/** Reads the pipeline, and merges its settings with the options. Throws if the options are invalid. */
export async function configure(options: Partial<LoadRequest>, read = pipelineFrom): Promise<Configuration> {
  const given = options.pipeline === undefined ? undefined : await read(options.pipeline);
  const pipeline = given?.mapping && given;
  const misplaced = INFERENCE_OPTIONS.find((name) => options[name] !== undefined);
  if (misplaced && pipeline) {
    const flag = misplaced.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`);
    throw new EtlError('ETL_USAGE', `--${flag} is for loads without a pipeline.`, {
      hint: 'Say it in the pipeline file instead.',
    });
  }
  const settings = mergeSettings(given?.settings ?? {}, options);
  if (settings.encoding) await iconvFor(settings.encoding, 'ETL_USAGE');
  return { pipeline, settings };
}

/** Only a load with a pipeline pays for importing zod and yaml. */
export async function pipelineFrom(given: NonNullable<LoadRequest['pipeline']>): Promise<Pipeline | ShortPipeline> {
  return (await import('../config/pipeline/pipeline-file.js')).readPipeline(given);
}
