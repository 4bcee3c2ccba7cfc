// For each type: the values that it holds exactly, and those that it does not.
// `[input, literal]` is an input that the database's client takes only as that literal. Each type that is marked with
// NO_EMPTY has no empty value, and stores NULL for one.

export const NO_EMPTY = true;

const COMMON = {
  smallint: [['32767', '-32768'], ['32768', '1.5', 'x'], NO_EMPTY],
  bigint: [['9223372036854775807', '-9223372036854775808'], ['9223372036854775808', '0.5'], NO_EMPTY],
  'decimal(5,2)': [['999.99', '-0.01', '1.500', '1e2'], ['1000', '1.239', '1e-3'], NO_EMPTY],
  date: [
    ['2024-02-29', '0001-01-01', '9999-12-31'],
    ['2023-02-29', '03/02/18', '180302', '2024-01-01 10:00:00'],
    NO_EMPTY,
  ],
  text: [['a', ' a\tb\\n"\' ', '😀', 'NULL'], []],
};

const FLOATS = ['0.1', '1e30', '-1.5e-7'];
const NOT_FINITE = ['NaN', 'Infinity', '-Infinity'];
const UUID = [['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'A0EEBC999C0B4EF8BB6D6BB9BD380A11'], ['a0eebc99'], NO_EMPTY];

export const POSTGRES_TYPES = `
  CREATE TYPE mood AS ENUM ('it''s', 'ok', '2');
  CREATE TYPE realm AS ENUM ('north', '1.50');
  CREATE TYPE timestamp_kind AS ENUM ('created', '');
  CREATE TYPE public.date AS ENUM ('first');
  CREATE DOMAIN price AS numeric(8, 2) CHECK (VALUE >= 0);
  CREATE DOMAIN day AS pg_catalog.date;
  CREATE DOMAIN prices AS price[];
  CREATE TYPE price_range AS RANGE (subtype = price);
  CREATE TYPE line AS (label varchar(3), cost price);
  CREATE EXTENSION hstore`;

const POSTGRES = {
  ...COMMON,
  real: [[...FLOATS, ...NOT_FINITE], ['1e39', 'x'], NO_EMPTY],
  float8: [[...FLOATS, ...NOT_FINITE, '1.7976931348623157e308'], ['1e309', '1e-400'], NO_EMPTY],
  numeric: [['123456789012345678901234567890123456789012.5', '1.500', ...NOT_FINITE], ['x'], NO_EMPTY],
  'numeric(4,1)': [['NaN'], ['Infinity'], NO_EMPTY],
  'numeric(5,-2)': [['1200', '9999900', '0'], ['1250', '1', '10000000'], NO_EMPTY],
  'numeric(2,4)': [['0.0099', '0'], ['0.01', '0.00001', '1'], NO_EMPTY],
  money: [['1.23', '$1,200.50', '-$5.00', '($5.00)'], ['1.239', '1,5'], NO_EMPTY],
  oid: [['4294967295'], ['-1'], NO_EMPTY],
  boolean: [['t', 'false', 'yes', 'on', 'off', '1'], ['2'], NO_EMPTY],
  'varchar(3)': [
    ['abc', '😀😀😀'],
    ['abcd', 'abc '],
  ],
  'char(3)': [['ab'], ['abcd']],
  '"char"': [['a'], ['ab', 'é']],
  name: [['short'], ['n'.repeat(64)]],
  bytea: [['\\x00ff', 'abc'], ['\\x0']],
  'bit(3)': [['101'], ['1', '1010', '5'], NO_EMPTY],
  'varbit(3)': [['1', '010'], ['1010']],
  'pg_catalog.date': [['infinity', '-infinity', '0044-03-15 BC', '12024-01-01'], ['today'], NO_EMPTY],
  timestamp: [
    ['2024-06-01 12:00:00.123456', 'infinity', '0044-03-15 12:00:00 BC'],
    ['2024-06-01 12:00:00.1234567', '2024-06-01 23:59:60', 'now'],
    NO_EMPTY,
  ],
  'timestamp(0)': [['2024-06-01T12:00:00'], ['2024-06-01 12:00:00.7'], NO_EMPTY],
  timestamptz: [
    ['2024-06-01 12:00:00+02', '2024-06-01 12:00:00', '-infinity', '0044-03-15 12:00:00+00 BC'],
    ['2024-06-31 12:00:00+02'],
    NO_EMPTY,
  ],
  time: [['12:00:00.123456', '24:00:00', '1:05 PM'], ['12:00:00.1234567', '12:00+02', '12:00 PST', 'now'], NO_EMPTY],
  'time(0)': [['12:00:00.0'], ['12:00:00.7'], NO_EMPTY],
  timetz: [['12:00:00+05:30'], ['25:00+01'], NO_EMPTY],
  interval: [['1 year 2 mons 3 days 04:05:06.789', 'P1DT2H'], ['00:00:00.0000001', 'soon'], NO_EMPTY],
  'interval day': [['3 days'], ['1 day 02:00'], NO_EMPTY],
  uuid: UUID,
  inet: [['10.0.0.1/8', '::1'], ['10.0.0.256'], NO_EMPTY],
  cidr: [['10.0.0.0/8'], ['10.0.0.1/8'], NO_EMPTY],
  macaddr: [['08:00:2b:01:02:03'], ['08:00'], NO_EMPTY],
  point: [['(1.5,2)'], ['(1)'], NO_EMPTY],
  json: [['{"b": 1.10, "a": [1e400]}'], ['{'], NO_EMPTY],
  jsonb: [['{"a": 12345678901234567890.10}'], ['"\\u0000"'], NO_EMPTY],
  xml: [['<a b="c"/>'], ['<a>']],
  tsvector: [["'a':1 'b':2"], []],
  hstore: [['"a"=>"1"'], ['a=>']],
  mood: [["it's", '2'], ['OK', '1'], NO_EMPTY],
  realm: [['north', '1.50'], ['1.5'], NO_EMPTY],
  timestamp_kind: [['created'], ['2024-01-01']],
  'public.date': [['first'], ['2024-01-01'], NO_EMPTY],
  price: [['1.5'], ['1.239', '-1'], NO_EMPTY],
  day: [['2018-02-03'], ['03/02/18'], NO_EMPTY],
  'text[]': [['{a,"b c",NULL,"NULL","q\\"\\\\"}', '{}', '{{a},{b}}'], ['a'], NO_EMPTY],
  'int[]': [['{1,-2,NULL}', '[0:1]={1,2}', '{{1, 2}, {3, 4}}'], ['{1.5}', '{2147483648}'], NO_EMPTY],
  'varchar(3)[]': [['{"a,b",a(b,"\\"\\\\c"}'], ['{"abc "}'], NO_EMPTY],
  'timestamp(0)[]': [
    ['{"2024-06-01 12:00:00"}'],
    ['{"2024-06-01 12:00:00.7"}', '{"2024-06-01 12:00:00+02"}'],
    NO_EMPTY,
  ],
  'mood[]': [["{it's,2}"], ['{sad}'], NO_EMPTY],
  prices: [['{1.5,NULL}'], ['{1.5,1.239}'], NO_EMPTY],
  int4range: [['[1,5)', '(,5]', 'empty'], ['[5,1)', '[1.5,2)'], NO_EMPTY],
  daterange: [['[2024-01-01,infinity)'], ['[03/02/18,)'], NO_EMPTY],
  tsrange: [['["2024-01-01 10:00:00","2024-01-02 10:00:00")'], ['["2024-01-01 10:00:00+02",)'], NO_EMPTY],
  'int4range[]': [['{"[1,5)",empty}'], ['{"[5,1)"}'], NO_EMPTY],
  price_range: [['[1.5,2)'], ['[1.239,2)'], NO_EMPTY],
  datemultirange: [['{[2024-01-01,2024-02-01), [2024-03-01,)}', '{}'], ['{[03/02/18,)}'], NO_EMPTY],
  'public.line': [['("a,b",1.5)', '(,1)', '(a,)'], ['(a,1.239)', '(,1.239)', '("abc ",1)'], NO_EMPTY],
};

const MYSQL = {
  ...COMMON,
  'tinyint(1)': [['1', '0', '2', '-1', ['true', 'true'], ['false', 'false']], ['128', '0.5'], NO_EMPTY],
  'tinyint unsigned': [['255'], ['-1', '256'], NO_EMPTY],
  'mediumint(5) zerofill': [['16777215', '7'], ['16777216'], NO_EMPTY],
  'bigint unsigned': [['18446744073709551615'], ['18446744073709551616', '-1', '1.5'], NO_EMPTY],
  'decimal(5,2) unsigned': [['1.25'], ['-1', '1.255', 'NaN'], NO_EMPTY],
  float: [FLOATS, ['1e39', '1e-50', 'NaN'], NO_EMPTY],
  double: [FLOATS, ['1e309', 'Infinity'], NO_EMPTY],
  'double(8,2)': [['1.23'], ['1.239', '1000000'], NO_EMPTY],
  'bit(1)': [
    [
      ['1', '1'],
      ['0', '0'],
      ['true', 'true'],
      ['false', 'false'],
    ],
    ['2'],
    NO_EMPTY,
  ],
  'bit(8)': [
    [
      ['5', '5'],
      ['0', '0'],
      ['255', '255'],
    ],
    ['256', '-1', 'a'],
    NO_EMPTY,
  ],
  'varchar(3)': [
    ['abc', '😀😀😀', 'a '],
    ['abcd', 'abc '],
  ],
  'varchar(3) character set latin1': [['é'], ['😀']],
  tinytext: [['é'.repeat(127)], ['é'.repeat(128)]],
  'varbinary(3)': [['abc'], ['abcd']],
  blob: [['a\\b'], []],
  datetime: [['2024-06-01 12:00:00'], ['2024-06-01 12:00:00.7', '0000-00-00 00:00:00'], NO_EMPTY],
  'datetime(6)': [['2024-06-01T12:00:00.123456'], ['2024-06-01 12:00:00.1234567'], NO_EMPTY],
  'timestamp(3) null': [['2024-06-01 12:00:00.123'], ['1960-01-01 00:00:00', '2024-06-01 12:00:00.1234'], NO_EMPTY],
  time: [['838:59:59', '-01:00:00'], ['12:00:00.7', '839:00:00', '2024-01-01 10:00:00', '1:05 PM'], NO_EMPTY],
  year: [['1901', '2155'], ['24', '1900', '2024.5'], NO_EMPTY],
  "enum('1','3','5')": [['1', '3'], ['2', '0'], NO_EMPTY],
  "enum('it''s','a,b','c\\\\d','int','7')": [["it's", 'a,b', 'c\\d', 'int', '7'], ['it', '2', '+2'], NO_EMPTY],
  "enum('','unsigned')": [['unsigned'], ['1']],
  "set('a','it''s','4')": [
    ['a', "a,it's", '4', 'a,4'],
    ['3', 'a,x', '0'],
  ],
  json: [['{"a": [1, "b"]}'], ['{']],
};

const MARIADB = {
  ...MYSQL,
  uuid: UUID,
  inet6: [['::1'], ['x'], NO_EMPTY],
  // MariaDB's JSON is text with a check, which refuses the empty string.
  json: [...MYSQL.json, 'refused'],
};

const DUCKDB = {
  ...COMMON,
  utinyint: [['255'], ['256', '-1', '1.5'], NO_EMPTY],
  ubigint: [['18446744073709551615'], ['1.5'], NO_EMPTY],
  hugeint: [['170141183460469231731687303715884105727'], ['1.5'], NO_EMPTY],
  float: [[...FLOATS, ...NOT_FINITE], ['x', '1e39', '1e-50'], NO_EMPTY],
  double: [[...FLOATS, ...NOT_FINITE], ['1e309'], NO_EMPTY],
  boolean: [['true', '0'], ['2'], NO_EMPTY],
  timestamp: [['2024-06-01 12:00:00.123456', 'infinity'], ['2024-06-01 12:00:00.1234567'], NO_EMPTY],
  timestamp_s: [['2024-06-01 12:00:00'], ['2024-06-01 12:00:00.7'], NO_EMPTY],
  timestamp_ms: [['2024-06-01 12:00:00.123'], ['2024-06-01 12:00:00.1234'], NO_EMPTY],
  timestamp_ns: [['2024-06-01 12:00:00.123456789'], ['2024-06-01 12:00:00.1234567891'], NO_EMPTY],
  timestamptz: [['2024-06-01 12:00:00+02', '2024-06-01 12:00:00'], ['x'], NO_EMPTY],
  time: [['12:00:00.123456'], ['12:00:00.1234567', '12:00:00+02'], NO_EMPTY],
  interval: [['1 year 2 days'], ['00:00:00.0000001'], NO_EMPTY],
  uuid: UUID,
  blob: [['\\x00\\xFF'], ['é']],
  bit: [['101'], ['2'], NO_EMPTY],
  json: [['{"a": 1.10}'], ['{'], NO_EMPTY],
  "enum('it''s','2','x[]')": [["it's", '2', 'x[]'], ['1'], NO_EMPTY],
  'int[]': [['[1, -2, NULL]', '[]'], ['[1.5]'], NO_EMPTY],
  'decimal(5,2)[][]': [['[[1.5], [2]]'], ['[[1.239]]'], NO_EMPTY],
  'date[]': [["['2024-01-01']"], ["['2024-01-01 10:00:00']"], NO_EMPTY],
};

export const TYPES = {
  postgres: POSTGRES,
  mysql: { ...MYSQL, json: [...MYSQL.json, NO_EMPTY] },
  mariadb: MARIADB,
  duckdb: DUCKDB,
};
