/** The settings of a load: the defaults of options.ts, overridden by the pipeline and then by the caller. */
import { DEFAULT_LIMITS, type Limits } from '../core/limits.js';
import type { ReadingHints } from '../sources/input-format.js';
import type { FieldOverride } from './field-override.js';
import { OPTION_LIST, type OptionName, type OptionsWith, type OptionValues } from './options.js';

/** The pipeline is not a setting but a source of settings, and the limits are nested under `limits`. */
type SettingName = Exclude<OptionName, 'pipeline' | OptionsWith<{ parent: 'limits' }>>;
type SettingWithDefault = Extract<SettingName, OptionsWith<{ default: unknown }>>;

export interface Settings
  extends
    ReadingHints,
    Pick<OptionValues, SettingWithDefault>,
    Partial<Pick<OptionValues, Exclude<SettingName, SettingWithDefault>>> {
  limits: Limits;
  /**
   * Unrelated files may have the same name or the same first bytes, as in an inbox. An unfinished load of one such
   * file does not block the others.
   */
  reusedNames?: boolean;
  /** A JSON string may be inferred as a number or a boolean, as text in XML is. */
  looseStrings?: boolean;
  /** The schema that `--table SCHEMA.TABLE` names. `table` is then without it. */
  targetSchema?: string;
  /** The names that no column may have, for `inspect`, which has no target to ask. */
  reservedColumns?: string[];
  /** What a short pipeline says about single fields. */
  overrides?: FieldOverride[];
}

/** The settings as a caller gives them. */
export interface GivenSettings extends Partial<
  Omit<Settings, 'to' | 'limits' | 'overrides' | 'targetSchema' | 'reservedColumns'>
> {
  to?: string | string[];
  limits?: Partial<Limits>;
}

export function defaultSettings(): Settings {
  const withDefault = OPTION_LIST.filter((option) => option.default !== undefined && !option.parent);
  const defaults = Object.fromEntries(withDefault.map((option) => [option.name, option.default]));
  return { ...(defaults as Pick<OptionValues, SettingWithDefault>), limits: DEFAULT_LIMITS };
}

/** The caller's options take precedence over the pipeline's, except where they are undefined. */
export function mergeSettings(fromPipeline: Partial<Settings>, options: GivenSettings): Settings {
  const { inputs, signal, sinks, ...fromCaller } = options as GivenSettings & Record<string, unknown>;
  const merged = { ...defaultSettings(), ...withoutUndefined(fromPipeline), ...withoutUndefined(fromCaller) };
  return { ...merged, to: [merged.to].flat(), limits: mergeLimits(fromPipeline.limits, options.limits) };
}

/** Each limit comes from the last layer that defines it, or else has its default. */
export function mergeLimits(...layers: (Partial<Limits> | undefined)[]): Limits {
  return Object.assign({ ...DEFAULT_LIMITS }, ...layers.map((layer) => withoutUndefined(layer ?? {}))) as Limits;
}

function withoutUndefined<T extends object>(layer: T): T {
  return Object.fromEntries(Object.entries(layer).filter(([, value]) => value !== undefined)) as T;
}
