import { extract, type ExtractOptions } from '../../extract/extract.js';
import type { ExitStatus } from '../exit-status.js';
import type { MetricsFlags } from '../options/metrics.js';
import { reportLoad } from '../report-load.js';

type ExtractFlags = Omit<ExtractOptions, 'file'> & MetricsFlags & { json?: boolean };

export function extractCommand(file: string, flags: ExtractFlags): Promise<ExitStatus> {
  return reportLoad(flags, ({ signal, onNotice, onProgress }) =>
    extract({ ...flags, file, signal, onNotice, onProgress }),
  );
}
