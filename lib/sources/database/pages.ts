export type { RowPage } from '../../db/row-pages.js';
