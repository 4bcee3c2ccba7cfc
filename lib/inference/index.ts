/** What it takes to tell the root table of an input. The engine imports this on demand. */
export { choiceOf, isOfKind } from './document/choice.js';
export { outlineOf } from './document/outline.js';
export { rootTableOf } from './root-table.js';
export { refineFormat } from './shapes/refine-format.js';
