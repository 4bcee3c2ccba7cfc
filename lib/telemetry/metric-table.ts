export interface MetricSpec {
  name: `etl_${string}`;
  type: 'counter' | 'gauge' | 'histogram';
  help: string;
  labels: readonly string[];
  /** For a metric with one label: the values of that label that are exposed from the start, as zeros. */
  values?: readonly string[];
  buckets?: readonly number[];
  /** Set if only this command exposes the metric. */
  command?: 'watch';
}

/** Every metric of etl-stream. The code knows each by its key here. */
export const METRICS = {
  records: {
    name: 'etl_records_total',
    type: 'counter',
    help: 'Records committed, by what became of them. With several targets, those of the first.',
    labels: ['outcome'],
    values: ['loaded', 'duplicates', 'filtered', 'rejected'],
  },
  files: {
    name: 'etl_files_total',
    type: 'counter',
    help: 'Inputs that were loaded, skipped as loaded already, or failed.',
    labels: ['outcome'],
    values: ['loaded', 'skipped', 'failed'],
  },
  rows: {
    name: 'etl_rows_written_total',
    type: 'counter',
    help: 'Rows committed.',
    labels: ['table', 'target'],
  },
  bytesRead: {
    name: 'etl_read_bytes_total',
    type: 'counter',
    help: 'Bytes read from the inputs, as they are stored.',
    labels: [],
  },
  batchSeconds: {
    name: 'etl_batch_duration_seconds',
    type: 'histogram',
    help: 'Time from handing a batch to a target until its commit, with any retries.',
    labels: ['target'],
    buckets: [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120],
  },
  retries: {
    name: 'etl_retries_total',
    type: 'counter',
    help: 'Steps that failed and were tried again.',
    labels: [],
  },
  errors: {
    name: 'etl_errors_total',
    type: 'counter',
    help: 'Errors, whether they were retried, failed a file or ended a run. Bad records are not among them.',
    labels: ['code'],
  },
  rejects: {
    name: 'etl_rejects_total',
    type: 'counter',
    help: 'Records that were rejected.',
    labels: ['code'],
  },
  dedupLookups: {
    name: 'etl_dedup_lookups_total',
    type: 'counter',
    help: 'Rows that deduplication classified.',
    labels: [],
  },
  bloomHits: {
    name: 'etl_dedup_bloom_hits_total',
    type: 'counter',
    help: 'Rows whose key the Bloom filter may have seen, which the target had to settle.',
    labels: [],
  },
  lruHits: {
    name: 'etl_dedup_lru_hits_total',
    type: 'counter',
    help: 'Rows that the LRU cache knew as repeats, which were not written.',
    labels: [],
  },
  backpressureSeconds: {
    name: 'etl_backpressure_seconds_total',
    type: 'counter',
    help: 'Time for which a full batch waited for the targets.',
    labels: [],
  },
  lastSuccess: {
    name: 'etl_last_success_timestamp_seconds',
    type: 'gauge',
    help: 'When a file or a run last ended well, in seconds since 1970. It is 0 until then.',
    labels: [],
  },
  backlogFiles: {
    name: 'etl_backlog_files',
    type: 'gauge',
    help: 'Files in the inbox that are settling, waiting or being loaded.',
    labels: [],
    command: 'watch',
  },
  backlogBytes: {
    name: 'etl_backlog_bytes',
    type: 'gauge',
    help: 'The size of the files in the backlog.',
    labels: [],
    command: 'watch',
  },
  oldestWaiting: {
    name: 'etl_backlog_oldest_file_age_seconds',
    type: 'gauge',
    help: 'How long ago the daemon first saw the oldest file of the backlog.',
    labels: [],
    command: 'watch',
  },
  targetUp: {
    name: 'etl_target_up',
    type: 'gauge',
    help: '1 if the target answered when it was last tried, else 0.',
    labels: ['target'],
    command: 'watch',
  },
  inboxUp: {
    name: 'etl_inbox_up',
    type: 'gauge',
    help: '1 if the inbox could be listed when that was last tried, else 0.',
    labels: [],
    command: 'watch',
  },
} as const satisfies Record<string, MetricSpec>;

export type MetricKey = keyof typeof METRICS;
