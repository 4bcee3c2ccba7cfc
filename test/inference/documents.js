// Reads tables back as a user would join them, and generates documents whose every value can be traced.
import fc from 'fast-check';
import { query } from '../support/clients.js';
import { dump } from '../support/tables.js';

/** More than a load samples, so that what follows comes late. */
export const PADDING = ' '.repeat(4.2e6);

export async function rowsFor(to, sql) {
  return (await query(to, sql)).map(String);
}

/** Every row of a Postgres database, each with `ancestors`: itself and the rows that its foreign keys lead to. */
export async function linkedRows(to) {
  const tables = await dump(to);
  const keys = await query(
    to,
    `SELECT c.relname, a.attname, p.relname FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid
     JOIN pg_class p ON p.oid = k.confrelid JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = k.conkey[1]
     WHERE k.contype = 'f' AND k.convalidated`,
  );
  const rows = Object.entries(tables).flatMap(([table, { rows }]) =>
    rows.map((cells) => ({ table, cells, text: JSON.stringify(cells) })),
  );
  const ancestorsOf = (row) => [
    row,
    ...keys
      .filter(([child, column]) => child === row.table && row.cells[column] !== null)
      .map(([, column, parent]) => rows.find(({ table, cells }) => table === parent && cells._id === row.cells[column]))
      .flatMap(ancestorsOf),
  ];
  return rows.map((row) => ({ ...row, ancestors: ancestorsOf(row) }));
}

const { node } = fc.letrec((tie) => ({
  node: fc.record({
    hasLabel: fc.boolean(),
    labelIsLast: fc.boolean(),
    isPadded: fc.integer({ min: 0, max: 39 }).map((number) => number === 0),
    groups: fc.oneof(
      { maxDepth: 3, depthSize: 'large' },
      fc.constant([]),
      fc.array(fc.tuple(fc.constantFrom('a', 'b'), fc.array(tie('node'), { minLength: 1, maxLength: 3 })), {
        minLength: 1,
        maxLength: 2,
      }),
    ),
  }),
}));

export const documents = fc.array(node, { minLength: 1, maxLength: 3 });

/**
 * Writes generated trees as XML or JSON. Each label is unique. `labels` lists them, each with the labels of the
 * elements around it.
 */
export function documentWriter() {
  const labels = [];
  const labelOf = ({ hasLabel, groups }, around) => {
    if (!hasLabel && groups.length > 0) return undefined;
    labels.push({ label: `v${labels.length}x`, around });
    return labels.at(-1).label;
  };
  const partsOf = (tree, around, writeLabel, writeGroup) => {
    const label = labelOf(tree, around);
    const groups = [...new Map(tree.groups)].map(([name, items]) =>
      writeGroup(name, items, label ? [...around, label] : around),
    );
    if (tree.isPadded && groups.length > 0) groups[0] += PADDING;
    const own = label ? [writeLabel(label)] : [];
    return tree.labelIsLast ? [...groups, ...own] : [...own, ...groups];
  };
  const xml = (tree, name = 'root', around = [], depth = 0) => {
    const group = (inner, items, labelsAround) =>
      items.map((item) => xml(item, inner + depth, labelsAround, depth + 1)).join('');
    return `<${name}>${partsOf(tree, around, (label) => `<label>${label}</label>`, group).join('')}</${name}>`;
  };
  const json = (tree, around = []) => {
    const group = (name, items, labelsAround) => {
      const values = items.map((item) => json(item, labelsAround));
      return name === 'b' && values.length === 1 ? `"single":${values[0]}` : `"${name}":[${values}]`;
    };
    return `{${partsOf(tree, around, (label) => `"label":"${label}"`, group)}}`;
  };
  return { labels, xml, json };
}

/** What is wrong with where the labels are stored. */
export function misplaced(labels, rows) {
  const holds = (label) => (row) => row.text.includes(label);
  return labels.flatMap(({ label, around }) => {
    const holders = rows.filter(holds(label));
    if (holders.length === 0) return [`${label} is in no cell`];
    const isJoined = ({ ancestors }) => around.every((outer) => ancestors.some(holds(outer)));
    return holders.some(isJoined) ? [] : [`${label} does not join to ${around.join(' and ')}`];
  });
}
