export type { SourceColumn } from '../../db/snapshot.js';
