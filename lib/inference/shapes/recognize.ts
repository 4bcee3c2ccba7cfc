/** Finds the structures that take several records to recognise, and marks them in the shape. */
import { Flag } from '../../core/record-tree.js';
import type { SampleRecords } from '../sample.js';
import { eachField, type FieldShape, type ShapeRules } from '../shape.js';
import { surveyGeometry } from './geometry.js';
import { surveyVariants } from '../tidy/variant-survey.js';
import { allowedKinds } from './hints.js';
import { surveyMap } from './maps.js';
import { surveyText } from './markup.js';
import { surveyNameValue } from './name-value.js';
import { surveyPairs } from './pairs.js';
import { surveyRows, surveySingleRow } from './rows.js';
import type { Candidate, Survey } from './survey.js';

/** A field is judged by this many of its occurrences. */
const MAX_OCCURRENCES = 1000;

/**
 * `shape` has grown to hold the sample, or its start. Returns whether the shape has changed, in which case it must grow
 * again. The sample is read only if the shape gives cause to, and only as far as necessary.
 */
export function recognizeShapes(shape: FieldShape, sample: SampleRecords, rules: ShapeRules): boolean {
  const { tree } = sample;
  const fields = pathsIn([shape]).map((path) => {
    const field = path[path.length - 1];
    const surveys = surveysOf({ field, path, tree, rules });
    return { field, surveys, running: surveys, seen: 0 };
  });
  const open = new Map(fields.filter(({ surveys }) => surveys.length > 0).map((each) => [each.field, each]));
  for (const root of open.size > 0 ? sample.roots() : []) {
    eachField(shape, tree, root, (field, node) => {
      const state = open.get(field);
      if (!state) return;
      if (tree.has(node, Flag.Opened | Flag.Continued)) for (const survey of state.running) survey.addPart?.(node);
      else state.running = state.running.filter((survey) => survey.add(node));
      if (state.running.length === 0 || ++state.seen === MAX_OCCURRENCES) open.delete(field);
    });
    if (open.size === 0) break;
  }
  return fields.filter(({ surveys }) => surveys.some((survey) => survey.conclude())).length > 0;
}

/** Every field that is not stored as JSON, each with its ancestors. */
export function pathsIn(path: FieldShape[]): FieldShape[][] {
  const { opaque, children } = path[path.length - 1];
  return opaque ? [] : [path, ...children.flatMap((child) => pathsIn([...path, child]))];
}

/** In the order of precedence. */
function surveysOf(candidate: Candidate): Survey[] {
  if (candidate.field.children.length === 0 && !candidate.field.repeats) return [];
  const { hinted, allows } = allowedKinds(candidate.rules, candidate.path);
  const text = hinted.find((kind) => kind === 'prose' || kind === 'stray');
  return [
    allows('geometry') && surveyGeometry(candidate, hinted.includes('geometry')),
    allows('named') && surveyNameValue(candidate, hinted.includes('named')),
    allows('pairs') && surveyPairs(candidate, hinted.includes('pairs')),
    allows('rows') && surveyRows(candidate, hinted.includes('rows')),
    allows('rows') && surveySingleRow(candidate, hinted.includes('rows')),
    allows('map') && surveyMap(candidate, hinted.includes('map')),
    allows(text ?? 'prose') && surveyText(candidate, text),
    candidate.rules.tidy && allows('variants') && surveyVariants(candidate),
  ].filter((survey) => typeof survey === 'object');
}
