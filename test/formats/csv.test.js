import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { CORPUS, NEEDS_CORPUS } from '../support/harness.js';
import { read } from '../support/records.js';

const BAD = 'ETL_MALFORMED';

t.test('fields', async (t) => {
  t.strictSame(read('a,b,c\n,"",x\n"p,""q""\r\nr",5" nail, s \n').values, [
    [null, '', 'x'],
    ['p,"q"\r\nr', '5" nail', ' s '],
  ]);
  t.strictSame(read('id,n\n1,a\r\n2,b\r3,c').seen, ['["1","a"]', '["2","b"]', '["3","c"]'], 'mixed line ends');
  t.strictSame(read('id,n\n1,a\0b\n').values, [['1', 'a\0b']]);
  t.strictSame(read('id,n\n1,NA\n2,"NA"\n', { nullValue: 'NA' }).seen, ['["1",null]', '["2","NA"]']);
  t.strictSame(read('a::b\n1:2::3\n', { separator: '::' }).values, [['1:2', '3']]);
  t.strictSame(read('qty, qty ,,qty_2,名前\n1,2,3,4,5\n').format.columns, [
    'qty',
    'qty_3',
    'column_3',
    'qty_2',
    '名前',
  ]);
});

t.test('a separator at the end of each line', async (t) => {
  for (const input of ['id,n,\n1,a,\n2,,\n', 'id,n\n1,a,\n2,,\n', 'id,n,\n1,a\n2,\n']) {
    t.strictSame(read(input).seen, ['["1","a"]', '["2",null]'], JSON.stringify(input));
  }
  t.strictSame(read('id,n,\n1,a,x\n').seen, ['["1","a","x"]'], 'a column without a name');
  t.strictSame(read('id,n\n1,a,x\n', { trailingSeparator: true }).seen, [`${BAD} 1,a,x`]);
});

t.test('lines that are not rows are skipped and counted', async (t) => {
  const { seen, unmapped } = read('\ufeffStock\n\nid,n\n\n1,a\n,\n  \n# no\n\ufeffid,n\n2,b\n', { comment: '#' });
  t.strictSame(seen, ['["1","a"]', '["2","b"]']);
  t.strictSame(unmapped, { 'title lines': 1, 'empty rows': 1, 'comment lines': 1, 'repeated headers': 1 });
});

t.test('only the bad row is rejected', async (t) => {
  const rows = (text, limits) => read(`id,n\n${text}`, {}, limits).seen;
  t.strictSame(rows('1,"a"x\n2,b\n4,"d"\n'), [`${BAD} 1,"a"x`, '["2","b"]', '["4","d"]']);
  t.strictSame(rows('1,"a\n2,b\n4,"d"\n'), [`${BAD} 1,"a`, '["2","b"]', '["4","d"]'], 'closed by the next quote');
  t.strictSame(rows('1,"a\n2,b\n'), [`${BAD} 1,"a`, '["2","b"]'], 'never closed');
  t.strictSame(rows('"1,a\n2,b\n3,5"\n'), [`${BAD} "1,a`, '["2","b"]', '["3","5\\""]'], 'closed by an inch sign');
  t.strictSame(rows('1,"a\nb",c\n2,b\n'), [`${BAD} 1,"a\nb",c`, '["2","b"]'], 'over two lines, and too wide');
  t.strictSame(rows(`1,${'x'.repeat(99)}\n2,b\n`, { recordBytes: 8 }), ['ETL_LIMIT 1,xxxxxx', '["2","b"]']);
  t.strictSame(rows('1,"a\n2,b\n3,c\n', { recordBytes: 8 }), ['ETL_LIMIT 1,"a', '["2","b"]', '["3","c"]']);
  t.match(read('id,n\n1,a\n2,"b').failure, { code: 'ETL_CORRUPT', reason: /ends inside a quoted field/ });

  const { events } = read(Buffer.from('id,name,qty\n1,nut, m4,7\n2,bolt\n3,pin,2\n4,\xe9,1\n', 'latin1'));
  t.match(events, [
    { problem: { reason: 'the row has 4 fields, not 3.' }, readable: '["1","nut"," m4"]' },
    { problem: { reason: 'the row has 2 fields, not 3.' }, readable: '["2","bolt"]' },
    { value: '["3","pin","2"]' },
    { problem: { code: 'ETL_ENCODING' }, readable: '["4",null,"1"]' },
  ]);
});

t.test('detection', async (t) => {
  const cases = [
    ['a;b\n1,5;2,25\n', { separator: ';', columns: ['a', 'b'], decimalComma: true }],
    ['1,5;2,25\n3,5;4,5\n', { separator: ';', header: false, decimalComma: true }],
    ['a;b\n1,500;x\n', { decimalComma: false }],
    ['price\n1,5\n2\n3,25\n', { columns: ['price'], decimalComma: true }],
    ['id,tags\n1,a;b;c\n2,d;e;f\n', { separator: ',' }],
    ['a\tb\nx, y\tz, w\n', { separator: '\t', columns: ['a', 'b'] }],
    ['sep=|\na,b|c\n1,2|3\n', { separator: '|', columns: ['a,b', 'c'], skipLines: 1 }],
    ['name,city\nAda,London\nAlan,Wilmslow\n', { columns: ['name', 'city'] }],
    ['Ada,London\nAlan,London\n', { header: false }],
    ['Ada,ada@example.org\nAlan,alan@example.org\n', { header: false }],
    ['1,n/a\n2,5\n3,6\n', { header: false, skipLines: 0 }],
    ['1,,\n2,b,c\n3,d,e\n', { header: false, skipLines: 0 }],
    ['country,2019,2020\nPeru,31.5,32\n', { columns: ['country', '2019', '2020'] }],
    ['id,2019,n\n1,5,a\n2,6,b\n', { columns: ['id', '2019', 'n'] }],
    ['red,pin\nred,pin\nblue,nut\n', { header: false }],
    ['Stock;2024\n\nid;name\n1;a\n2;b\n', { columns: ['id', 'name'] }],
    ['# made by hand, twice\nid,name\n1,a\n', { columns: ['id', 'name'] }],
    ['#,name\n1,a\n', { columns: ['#', 'name'] }],
    ['Stock, by part, in full\nid,name,qty\n1,a,2\n', { columns: ['id', 'name', 'qty'] }],
    ['name,qty\nbolt,many\nnut,1\npin,2\n', { columns: ['name', 'qty'] }],
    ['id\tsaid\n1\t"Hi" she said\n2\tx\n', { quote: '' }],
    ['a,b\n', { columns: ['a', 'b'] }],
    ['Staff, by city\n\nname,city,land\nAda,London,UK\n', { columns: ['name', 'city', 'land'], skipLines: 2 }],
    ['Stock,,\nAs of,2024-01-31,\n,,\nid,name,qty\n1,nut,7\n', { columns: ['id', 'name', 'qty'], skipLines: 3 }],
    ['id,name\n1,a,x\n2,b,y\n3,c\n', { columns: ['id', 'name'], skipLines: 0 }],
    ["id,name\n1,'a,b'\n2,'c'\n", { quote: "'" }],
    ["id,name\n1,'tis\n2,dogs'\n", { quote: '"' }],
    ['id,name\n1,"a \\"b\\" c"\n', { escape: '\\' }],
    ['id,path\n1,"C:\\temp\\"\n', { escape: '"' }],
    ['id, name\n1, "a, b"\n2, c\n', { trim: true, columns: ['id', 'name'] }],
    ['p\n€ 5\n', { name: 'csv', columns: ['p'] }],
    ['v\n1\n1\n2.75\nn/a\n', { name: 'csv', columns: ['v'] }],
    ['Dear reader,\nthis is prose, as you see.\nIt has no table\n', { name: 'text' }],
    ['[2024-01-01] up\n[2024-01-02] down\n', { name: 'text' }],
    ['2024-01-01 08:00:00,123 INFO up\n2024-01-01 08:00:01,456 WARN down\n', { name: 'text' }],
    ['red\ngreen\n', { name: 'text' }],
    ['colour\ngreen\n', { name: 'csv', columns: ['colour'] }, { fileName: 'colours.csv' }],
    ['1,2\n3,4\n', { columns: ['1', '2'] }, { header: true }],
    ['x\ny\na,b\nc,d\n', { columns: ['column_1', 'column_2'], skipLines: 2 }, { header: false, skipLines: 2 }],
    ['<d><r/><r/></d>', { name: 'xml', records: ['r'] }],
  ];
  for (const [input, expected, hints] of cases) {
    const { format } = read(input, hints);
    const actual = Object.fromEntries(Object.keys(expected).map((key) => [key, format[key]]));
    t.strictSame(actual, expected, JSON.stringify(input));
  }
  t.equal(read('Stock\n\nid;n\n1;a\n').description, 'CSV with ; between fields and a header on line 3');
  for (const empty of ['', '\ufeff', ' \r\n']) t.strictSame(read(empty).seen, []);
  t.throws(() => read(Buffer.from(Array.from({ length: 999 }, (_, n) => (n * 37) % 256))), { reason: /binary data/ });
  t.throws(() => read(Buffer.from('caf\xe9,n\n1,2\n', 'latin1')), { hint: /--encoding/ });
  t.throws(() => read('a,b\n', { quote: '««' }), { code: 'ETL_USAGE' });
});

t.test('a single column keeps its rows when some values hold a separator', async (t) => {
  const names = (count) => Array.from({ length: count }, (_, n) => `Firm ${String.fromCharCode(97 + (n % 26))}`);
  for (const lines of [
    ['company', ...names(10), 'Initech, Inc'],
    ['company', ...names(19), 'Initech, Inc', ...names(180)],
    ['company', ...names(60), 'Initech, Inc'],
    ['company', 'Acme, Inc', 'Globex, Ltd', 'Hooli, Co'],
    ['company', 'Acme,Inc', 'Globex', 'Hooli,Co', 'Stark,Ltd'],
    ['tags', 'red', 'blue', 'red;blue', 'green;red', 'blue;green'],
    ['address', 'Main Street', 'Elm Road', 'Flat, Block', 'High St, 12'],
    ['tags', 'red|blue', 'green|red', 'blue|green'],
    ['note', 'first', 'size,weight', '12,5', 'second', 'third', 'fourth'],
  ]) {
    const { format, values, unmapped } = read(`${lines.join('\n')}\n`, { fileName: 'in.csv' });
    t.strictSame([format.columns, values.flat(), unmapped], [[lines[0]], lines.slice(1), {}], lines.at(-1));
  }
  t.match(read('company\nAcme\nGlobex\nInitech, Inc\n', { separator: ',' }).seen, ['Acme', 'Globex', 'ETL_MALFORMED']);

  for (const titles of ['Staff\n', 'Staff\nBy city\nIn full\n\n', '# one\n# two\n# three\n# four\n']) {
    const { format } = read(`${titles}name,city\nAda,London\nAlan,Wilmslow\n`, { fileName: 'in.csv' });
    t.strictSame(format.columns, ['name', 'city'], titles);
  }
});

t.test('plain text', async (t) => {
  t.strictSame(read('\ufeffone, "two\r\n\r\n three\rfour', { format: 'text' }).values.flat(), [
    'one, "two',
    '',
    ' three',
    'four',
  ]);
  t.strictSame(read('abcdefg\r\nh\n', { format: 'text' }, { recordBytes: 4 }).seen, ['ETL_LIMIT abcd', '["h"]']);
});

t.test('csv-spectrum', NEEDS_CORPUS, async (t) => {
  const folder = join(CORPUS, 'csv-spectrum');
  const files = readdirSync(join(folder, 'csvs'));
  t.equal(files.length, 11);
  for (const file of files) {
    const { values, format } = read(readFileSync(join(folder, 'csvs', file)));
    const rows = values.map((row) => Object.fromEntries(row.map((value, index) => [format.columns[index], value])));
    t.strictSame(rows, JSON.parse(readFileSync(join(folder, 'json', file.replace('.csv', '.json')), 'utf8')), file);
  }
});

t.test("Spark's CSV files", NEEDS_CORPUS, async (t) => {
  const spark = (name, hints, encoding = 'utf8') => {
    const result = read(readFileSync(join(CORPUS, 'spark-csv-json', name), encoding), hints);
    return { ...result, permissive: result.events.map(({ value, readable }) => JSON.parse(value ?? readable)) };
  };
  const cars = [
    ['cars.csv'],
    ['cars-crlf.csv'],
    ['cars-alternative.csv'],
    ['cars-multichar-delim.csv'],
    ['cars-multichar-delim-crazy.csv', { separator: '_/-\\_', quote: "'" }],
    ['cars_iso-8859-1.csv', { separator: 'þ' }, 'latin1'],
  ];
  for (const each of cars) {
    const { format, values, permissive } = spark(...each);
    t.strictSame(format.columns, ['year', 'make', 'model', 'comment', 'blank'], each[0]);
    t.strictSame([values.length, ...permissive.map(([year]) => year)], [2, '2012', '1997', '2015']);
  }
  t.match(spark('cars.tsv'), { format: { columns: { length: 6 } }, permissive: { length: 3 } });
  const cut = spark('cars-malformed.csv', { comment: '~' });
  t.strictSame([cut.values.length, ...cut.permissive.map((row) => row.length)], [0, 5, 5, 5]);
  t.equal(spark('cars-unbalanced-quotes.csv', { quote: '' }).permissive.length, 3);
  t.strictSame(spark('cars-null.csv', { nullValue: 'null' }).permissive[0], ['2012', 'Tesla', 'S', null, null]);
  t.strictSame(spark('cars-empty-value.csv').values[2], ['2015', 'Chevy', 'Volt', null, '']);
  t.strictSame(spark('cars-blank-column-name.csv').format.columns.slice(0, 3), ['column_1', 'column_2', 'make']);
  t.strictSame(spark('comments-whitespaces.csv', { comment: '#' }).values, [[' "a" ']]);
  t.strictSame(spark('disable_comments.csv', { header: false }).seen, ['["#1","2","3"]', '["4","5","6"]']);
  t.strictSame(spark('unescaped-quotes.csv', { format: 'csv' }).seen, [
    `${BAD} "a"b,ccc,ddd`,
    '["ab","cc\\"c","ddd\\""]',
  ]);
  const counts = { bool: 3, dates: 3, decimal: 3, empty: 0, malformedRow: 3, numbers: 8, simple_sparse: 4 };
  Object.assign(counts, { bad_after_good: 2, 'value-malformed': 2, disable_comments: 2 });
  for (const [name, count] of Object.entries(counts)) t.equal(spark(`${name}.csv`).values.length, count, name);
  t.equal(spark('comments.csv', { comment: '~' }).seen.length, 3);
});

t.test('retail_db, which has no headers', NEEDS_CORPUS, async (t) => {
  const tables = {
    departments: [6, 2],
    categories: [58, 3],
    products: [1345, 6],
    customers: [12_435, 9],
    orders: [68_883, 4],
    order_items: [172_198, 6],
  };
  for (const [name, expected] of Object.entries(tables)) {
    const { values, format } = read(readFileSync(join(CORPUS, 'retail_db', `${name}.csv`)));
    t.strictSame([values.length, format.columns.length], expected, name);
    if (name === 'customers') t.equal(values.filter((row) => row[8].startsWith('0')).length, 5191);
    if (name === 'order_items')
      t.equal(
        values.reduce((cents, row) => cents + Math.round(row[4] * 100), 0),
        3_432_261_993,
      );
  }
});
