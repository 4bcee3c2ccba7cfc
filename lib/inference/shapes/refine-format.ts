/** The second step of detection, for an inferred load into tables that are not of version 1. */
import type { PipelineSpec } from '../../config/pipeline/pipeline-schema.js';
import type { Settings } from '../../config/settings.js';
import type { FormatOptions } from '../../formats/index.js';
import type { InputFormat } from '../../sources/input-format.js';
import { newField, shapeRulesOf } from '../shape.js';
import { SCHEMA_VERSION } from '../stored-schemas.js';
import { allowedKinds } from './hints.js';
import { withNamedKinds } from './named-kinds.js';
import { withColumnNames } from './record-rows.js';
import { withMapOfRecords, withPairs } from './record-maps.js';

/**
 * Finds records that are the entries of a map, and names for the items of records that are arrays. Returns `detected`
 * itself if there is nothing to add.
 */
export function refineFormat(detected: InputFormat, settings: Settings, fileName: string): InputFormat {
  const { format } = detected;
  if (format.name !== 'xml' && format.name !== 'json') return detected;
  const rules = shapeRulesOf(settings, format, SCHEMA_VERSION, false);
  const { hinted, allows } = allowedKinds(rules, [newField('')]);
  const mayChoose = settings.record === undefined && settings.jsonLayout === undefined && hinted.length === 0;
  if (format.name === 'xml') {
    const named = mayChoose && settings.tidy ? withNamedKinds(detected, format, settings.limits) : undefined;
    return named ?? (mayChoose ? withPairs(detected, format, rules) : undefined) ?? detected;
  }

  const isJsonLinesFile = /\.(jsonl|ndjson)(\.\w+)?$/i.test(fileName);
  const asMap = mayChoose && !isJsonLinesFile ? withMapOfRecords(detected, format, rules) : undefined;
  return asMap ?? (allows('rows') ? withColumnNames(detected, format, settings) : undefined) ?? detected;
}

/** What a pipeline must say so that its input is read in this format. */
export function readingKeysOf(format: FormatOptions): Partial<PipelineSpec> {
  if (format.name === 'xml') return { keyElement: format.keyElement, kindAttribute: format.kindAttribute };
  if (format.name !== 'json') return {};
  return { jsonLayout: format.layout === 'map' ? 'map' : undefined, columnNames: format.columnNames };
}
