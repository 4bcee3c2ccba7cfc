// The answers are those that the test suites of Spark and spark-xml assert.
import { join } from 'node:path';
import tap from 'tap';
import { CORPUS, NEEDS_CORPUS } from '../support/harness.js';
import { input, job, newPath, output, parquetRows } from './support.js';

const CARS = { year: ['2012', '1997', '2015'], model: ['S', 'E350', 'Volt'] };
const header = true;
const drop = { mode: 'DROPMALFORMED' };
const trimmed = { ignoreSurroundingSpaces: true };

/** Each case is a file, its options, the expected row count or column values, and optionally a schema. */
const CSV = [
  ['cars.csv', { header }, CARS],
  ['cars.csv', { header, ...drop }, 2],
  ['cars-crlf.csv', { header, multiLine: true }, CARS],
  ['cars-alternative.csv', { header, delimiter: '|', quote: "'" }, CARS],
  ['cars-multichar-delim.csv', { header, delimiter: ', ', quote: "'" }, CARS],
  ['cars-multichar-delim-crazy.csv', { header, delimiter: '_/-\\\\_', quote: "'" }, CARS],
  ['cars_iso-8859-1.csv', { header, delimiter: 'þ', charset: 'iso-8859-1' }, CARS],
  ['cars.tsv', { header, delimiter: '\t' }, { price: ['80,000.65', '35,000', '5,000.10'] }],
  ['cars-malformed.csv', { comment: '~' }, { _c0: ['year', '2012', '1997', '2015'], _c5: Array(4).fill(undefined) }],
  ['cars-unbalanced-quotes.csv', { header, quote: '' }, 3],
  ['cars-null.csv', { header, nullValue: 'null' }, { year: ['2012', '1997', null] }],
  ['cars-empty-value.csv', { header }, { blank: ['', null, ''] }],
  ['cars-blank-column-name.csv', { header }, { _c0: ['2012', '2013'], _c1: ['Tesla', 'Tesla'] }],
  ['comments.csv', { comment: '~', inferSchema: true }, { _c4: [5.01, 0, 5] }],
  ['disable_comments.csv', {}, { _c0: ['#1', '4'] }],
  ['comments-whitespaces.csv', { header, comment: '#' }, { colA: [' "a" '] }],
  ['empty.csv', {}, 0],
  ['bool.csv', { header, inferSchema: true }, { bool: [true, false, true] }],
  ['decimal.csv', { header, inferSchema: true, comment: '~' }, { decimal: [1, 1, 92233720368547758070n].map(Number) }],
  ['simple_sparse.csv', { header, inferSchema: true }, { A: [1, null, null, null] }],
  [
    'numbers.csv',
    { header, nullValue: '--', nanValue: 'NAN', positiveInf: 'INF', negativeInf: '-INF' },
    { int: [8, null, 34, 34, 34, 34, 34, 34] },
    'int INT, long LONG, float FLOAT, double STRING',
  ],
  [
    'dates.csv',
    { header, dateFormat: 'dd/MM/yyyy HH:mm' },
    { date: ['2015-08-26', '2014-10-27', '2016-01-28'] },
    'date DATE',
  ],
  ['unescaped-quotes.csv', {}, { _c0: ['"a"b', 'ab'], _c1: ['ccc', 'cc"c'], _c2: ['ddd', 'ddd"'] }],
  ['value-malformed.csv', {}, { a: [0, 1], b: [null, '1983-08-04'] }, 'a INT, b DATE'],
  ['bad_after_good.csv', {}, { b: ['1999-08-01', null] }, 'a STRING, b DATE'],
  ['malformedRow.csv', { header, ...drop }, 3],
];
const JSON_CASES = [
  ['utf16WithBOM.json', { multiLine: true }, { firstName: ['Chris', 'Doug'] }],
  ['utf16LE.json', { multiLine: true, encoding: 'UTF-16LE' }, { lastName: ['Baird'] }],
  ['utf32BEWithBOM.json', { multiLine: true }, { lastName: ['Baird'] }],
  ['with-array-fields.json', {}, { 'intervals.1.endTime': [221, 222, 223] }],
  ['with-map-fields.json', {}, { 'intervals.a.startTime': [111, 112, 113, undefined, undefined] }],
];
const XML = [
  ...['cars.xml', 'cars.xml.bz2', 'cars-iso-8859-1.xml', 'cars-no-indentation.xml'].map((name) => [
    name,
    {},
    { model: CARS.model },
  ]),
  ['cars-unbalanced-elements.xml', {}, 3],
  ['cars-mixed-attr-no-child.xml', {}, 3],
  ['cars-malformed.xml', drop, { make: ['Chevy'], year: [2015] }],
  ['cars-malformed.xml', {}, { year: [null, null, 2015], '_corrupt_record.0': ['<', '<', undefined] }],
  ['books.xml', { rowTag: 'book' }, { _id: 'bk101', price: 44.95, publish_date: '2000-10-01' }],
  ['books-nested-object.xml', { rowTag: 'book' }, { 'publish_dates.publish_date': '2000-10-01' }],
  ['books-nested-array.xml', { rowTag: 'book' }, { 'publish_date.0': '2000-10-01' }],
  [
    'books-complicated.xml',
    { rowTag: 'book' },
    { 'genre.name': 'Computer', 'publish_dates.publish_date.0.year': 2000 },
  ],
  ['books-attributes-in-no-child.xml', { rowTag: 'book' }, { 'price._unit': null, 'price._VALUE': 'twenty' }],
  ['books-namespaces.xml', { rowTag: 'book', ignoreNamespace: true }, { _id: ['bk101', 'bk102', 'bk103'] }],
  ['books-malformed-attributes.xml', { rowTag: 'book', ...drop }, { _id: ['bk111', 'bk112'] }],
  ['books-unicode-in-tag-name.xml', { rowTag: '書' }, 3],
  ['ages-with-spaces.xml', { rowTag: 'person', ...trimmed }, { 'age._born': '1990-02-24' }],
  ['ages-mixed-types.xml', { rowTag: 'person' }, 3],
  ['feed-with-spaces.xml', { rowTag: 'entry', ...trimmed }, { id: ['A', 'B', 'C', 'D'] }],
  ['fias_house.large.xml.gz', { rowTag: 'House' }, 740],
  ['null-numbers.xml', { inferSchema: false }, { age: ['35', '    ', '24'] }],
  ['null-numbers.xml', {}, { age: [35, null, 24] }, 'name STRING, age INT'],
  ['null-nested-struct-2.xml', { rowTag: 'item' }, { 'b.es.f': [undefined, null, null, ' ', ''] }],
  ['null-empty-string.xml', { rowTag: 'row', nullValue: '' }, { color: [null] }],
  [
    'self-closing-tag.xml',
    {},
    { 'non-empty-tag': [1], 'self-closing-tag': [null] },
    '`non-empty-tag` INT, `self-closing-tag` INT',
  ],
  ['simple-nested-objects.xml', {}, { 'c.a': 111, 'c.b': 222 }],
  ['nested-element-with-name-of-parent.xml', { rowTag: 'parent' }, 2],
  ['textColumn.xml', { inferSchema: false }, { col1: '00010' }],
  ['textColumn.xml', {}, { col1: 10 }],
  ['mixed_children_2.xml', { rowTag: 'root' }, { 'foo.bar': ' lorem ', 'foo.baz.bing': 2, missing: ' ipsum ' }],
  ['mixed_children_as_string.xml', { rowTag: 'book' }, { text: /Ut <i>voluptas<\/i> distinctio/ }, 'text STRING'],
  ['topics-namespaces.xml', { rowTag: 'Topic' }, 1],
  ['gps-empty-field.xml', {}, { 'extensions.TrackPointExtension.hr': [null, 119] }],
  ['date.xml', { rowTag: 'book', dateFormat: 'MM-dd-yyyy' }, { date: '2021-02-01', date2: '2021-02-01' }],
  ['time.xml', { rowTag: 'book' }, { time: '2011-12-03 10:15:30' }],
  [
    'datatypes-valid-and-invalid.xml',
    {},
    {
      integer_array: [
        [1, 2],
        [null, 2],
      ],
      'integer_map.a': [123, null],
      string_value: ['Ten', 'Ten'],
    },
    'integer_array ARRAY<INT>, integer_map MAP<STRING, INT>, string_value STRING',
  ],
  ['struct_with_optional_child.xml', { rowTag: 'Foo' }, { 'Bar.length': 2 }],
  ['empty.xml', {}, 0],
];

for (const [format, where, cases] of [
  ['csv', 'spark-csv-json', CSV],
  ['json', 'spark-csv-json', JSON_CASES],
  ['xml', 'spark-xml', XML],
]) {
  tap.test(`${format} is read as Spark reads it`, NEEDS_CORPUS, async (t) => {
    const paths = cases.map(() => newPath());
    await job(
      cases.flatMap(([name, options, , schema], at) => [
        input(format, join(CORPUS, where, name), options, schema),
        output(paths[at]),
      ]),
    );
    for (const [at, [name, , expected]] of cases.entries()) {
      const rows = await parquetRows(paths[at]);
      if (typeof expected === 'number') t.equal(rows.length, expected, name);
      for (const [path, value] of Object.entries(expected)) {
        const values = rows.map((row) => path.split('.').reduce((inner, key) => inner?.[key], row));
        t[value instanceof RegExp ? 'match' : 'strictSame'](
          Array.isArray(value) ? values : values[0],
          value,
          `${name}: ${path}`,
        );
      }
    }
  });
}

tap.test('FAILFAST fails', NEEDS_CORPUS, async (t) => {
  const cases = [
    ['csv', 'spark-csv-json/cars.csv', { header }],
    ['xml', 'spark-xml/cars-malformed.xml'],
    ['xml', 'spark-xml/unclosed_tag.xml', { rowTag: 'book' }],
  ];
  for (const [format, name, options] of cases) {
    await t.rejects(job([input(format, join(CORPUS, name), { ...options, mode: 'FAILFAST' })]), {
      code: /ETL_(MALFORMED|CORRUPT)/,
    });
  }
});
