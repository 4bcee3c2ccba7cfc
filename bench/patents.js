// Merging: generated DOCDB documents through the patents pipeline, beside the same two tables with no merge rule.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { query } from '../test/support/clients.js';
import { dataFile, etl, measure } from './measure.js';
import { scramble, several, words } from './random.js';

const COUNTRIES = ['EP', 'US', 'DE', 'JP', 'CN', 'WO', 'GB', 'KR'];

const element = (name, content, attributes = '') => `<${name}${attributes}>${content}</${name}>`;
const documentId = (country, number) =>
  element(
    'document-id',
    element('country', country) + element('doc-number', number) + '<kind>A</kind><date>20040826</date>',
  );

/** About 3 kB. As in a real delivery, the members of a family lie far apart, and share some of their values. */
function document(n, families) {
  const family = (n * 7919) % families;
  const country = COUNTRIES[scramble(n) % 8];
  const english = scramble(n + 1) % 10 < 7;
  const variant = family * 2 + (scramble(n + 2) % 2);
  const person = (role, seed) =>
    element(
      `exch:${role}`,
      element(`exch:${role}-name`, element('name', words(seed, 3).toUpperCase())),
      ' data-format="docdb"',
    );
  const ipcr = (k) =>
    `A${10 + (scramble(family + k) % 80)}B ${String(scramble(variant + k) % 99).padStart(3)}/20        20060101AFI20050311BH${country}        `;
  const data = [
    several(2, () => element('exch:publication-reference', documentId(country, n), ' data-format="docdb"')),
    element(
      'exch:classifications-ipcr',
      several(2 + (n % 3), (k) => element('classification-ipcr', element('text', ipcr(k)), ` sequence="${k}"`)),
    ),
    element('exch:application-reference', documentId(country, n + 5), ' data-format="docdb"'),
    element(
      'exch:priority-claims',
      several(2, (k) => element('exch:priority-claim', documentId('US', family + k), ` sequence="${k}"`)),
    ),
    element(
      'exch:parties',
      element(
        'exch:applicants',
        several(2, (k) => person('applicant', variant + k)),
      ) +
        element(
          'exch:inventors',
          several(3, (k) => person('inventor', family + k)),
        ),
    ),
    element('exch:invention-title', words(variant, 8), ` lang="${english ? 'en' : 'de'}"`),
  ];
  const abstract = element(
    'exch:abstract',
    element('exch:p', words(variant + 1, 90)),
    ` lang="${english ? 'en' : 'de'}"`,
  );
  const attributes = ` country="${country}" doc-number="${n}" kind="A${1 + (n % 2)}" doc-id="${300_000_000 + n}" date-publ="20${10 + (n % 14)}0${1 + (n % 9)}15" family-id="${family}"`;
  return `${element('exch:exchange-document', element('exch:bibliographic-data', data.join('')) + abstract, attributes)}\n`;
}

/** The second delivery starts half way through the first. */
function deliveryFile(count, week) {
  return dataFile(`patents-${count}-${week}.xml`, function* () {
    yield '<exch:exchange-documents xmlns:exch="http://www.epo.org/exchange">\n';
    for (let n = 0; n < count; n++) yield document(n + ((week - 1) * count) / 2, count / 4);
    yield '</exch:exchange-documents>\n';
  });
}

/** Each family then holds the lists of its last document. */
function unmergedPipeline() {
  const pipeline = parse(readFileSync('pipelines/patents.yaml', 'utf8'), { merge: true });
  const text = JSON.stringify({ ...pipeline, identity: undefined }).replace(
    /("list":true,)?"merge":"distinct"/g,
    '"list":true',
  );
  return dataFile('unmerged.yaml', () => [text]);
}

/** Loads the deliveries up to `week`, and measures the last. */
async function deliver(database, count, week, merging) {
  const url = await database('postgres');
  const pipeline = merging ? 'patents' : await unmergedPipeline();
  let result;
  for (let each = 1; each <= week; each++) {
    result = await measure(etl(await deliveryFile(count, each), '--pipeline', pipeline, '--to', url));
  }
  const documents = (count * (week + 1)) / 2;
  const counts = `SELECT (SELECT COUNT(*) FROM patent_documents), COUNT(*), SUM(cardinality(document_id)) FROM patent_families`;
  assert.deepEqual(await query(url, counts), [[documents, count / 4, merging ? documents : count / 4].map(String)]);
  return result;
}

const documentsFor = (movies) => Math.round(movies / 6) * 4;

export function patentCases({ count, database }) {
  return [1, 2].map((week) => ({
    name: `patents merged in Postgres, delivery ${week}`,
    beside: 'not merged',
    atMost: 2,
    other: () => deliver(database, documentsFor(count), week, false),
    ours: () => deliver(database, documentsFor(count), week, true),
  }));
}

export function patentMemoryCases({ database }) {
  return [
    { name: 'memory, patents merged in Postgres', load: (count) => deliver(database, documentsFor(count), 1, true) },
  ];
}
