import { join } from 'node:path';
import tap from 'tap';
import { load } from '../../dist/index.js';
import { command, CORPUS, emptyDatabase, file, NEEDS_CORPUS, needs, onEachDatabase, ROOT } from '../support/harness.js';
import { countOf, listsOf } from '../support/loading.js';

const patents = (to, ...inputs) => load({ inputs, pipeline: 'patents', to, workers: 0 });
const families = (to, ...lists) => listsOf(to, 'patent_families', ['family_id', ...lists], lists);

function delivery(...documents) {
  const xml = documents.map(({ attributes, lang, title, classes }) => {
    const ipcr = classes.map((text) => `<classification-ipcr><text>${text}</text></classification-ipcr>`).join('');
    return `<exchange-document ${attributes}><bibliographic-data><classifications-ipcr>${ipcr}</classifications-ipcr>
      <invention-title lang="${lang}">${title}</invention-title></bibliographic-data></exchange-document>`;
  });
  return file('week.xml', `<exchange-documents>${xml.join('')}</exchange-documents>`);
}

onEachDatabase('a family gathers the values of its documents, week after week', async (t, to) => {
  const english = {
    attributes: 'country="GB" doc-number="007" kind="A" family-id="15"',
    lang: 'en',
    title: 'My important document',
    classes: ['A01', 'B01'],
  };
  const german = {
    attributes: 'country="DE" doc-number="54829" kind="A1" family-id="15"',
    lang: 'de',
    title: 'Mein Dokument',
    classes: ['B01', 'C01'],
  };
  const stored = () => families(to, 'document_id', 'doc_number', 'invention_title', 'classification_ipcr');
  const expected = ['15', ['GB007A', 'DE54829A1'], ['007', '54829'], [english.title]];
  await patents(to, delivery(english));
  await patents(to, delivery(german));
  t.same(await stored(), [[...expected, ['A01', 'B01', 'C01']]]);
  await patents(to, delivery(german, english, german));
  t.same(await stored(), [[...expected, ['A01', 'B01', 'C01']]], 'the same documents again');

  const orphan = { ...german, attributes: 'country="DE" doc-number="1"' };
  const { rejected } = await patents(to, delivery({ ...german, classes: ['D01', ' '] }, orphan));
  t.same(await stored(), [[...expected, ['A01', 'B01', 'C01', 'D01']]], 'an amended one');
  t.same([rejected, await countOf(to, 'patent_documents')], [0, 3], 'a document without a family is kept');

  await patents(to, delivery({ ...german, lang: 'EN', title: 'Translated' }));
  t.same(await families(to, 'invention_title'), [['15', [english.title, 'Translated']]], 'the language in capitals');
});

tap.test('the sample goes where an env file says', needs('postgres'), async (t) => {
  const to = await emptyDatabase('postgres');
  const { hostname, port, username, password, pathname } = new URL(to);
  const base = file('base.env', `\ufeffPGHOST=${hostname}\r\nPGPORT=1\r\nPGUSER=${username}\r\nPGDATABASE=none\r\n`);
  const local = file('local.env', `# secret\nPGPASSWORD="${password}"\nexport PGDATABASE=${pathname.slice(1)}\n`);
  const words = [join(ROOT, 'samples/patents.xml'), '--pipeline', 'patents', '--to', 'postgres'];
  const { status, stderr } = await command([...words, '--env-file', base, '--env-file', local], {
    env: { PGPORT: port },
  });
  t.equal(status, 0, stderr);
  t.same(await families(to, 'applicant_name', 'abstract'), [
    ['15', ['EXAMPLE TOOLS LTD', 'Beispiel Geräte GmbH'], ['The handle of a spade folds in two. A sleeve locks it.']],
    ['16', [], ['A watering can has two spouts, for two rows at once.']],
  ]);
});

onEachDatabase(
  'the public DOCDB files give 13 families',
  async (t, to) => {
    const { read, rejected } = await patents(to, join(CORPUS, 'docdb/*.xml'));
    const rows = await families(
      to,
      'document_id',
      'classification_ipcr',
      'applicant_name',
      'invention_title',
      'abstract',
    );
    const family = Object.fromEntries(rows.map(([id, ...lists]) => [id, lists]));
    t.same([read, rejected, rows.length], [13, 0, 13]);
    const [ids, classes, ...rest] = family[34216734];
    t.same([ids, classes.length, classes[0]], [['EP1658542B1'], 6, 'G05D 16/20 20060101AFI20050311BHEP']);
    t.same(rest, [
      ['HONEYWELL INT INC', 'Honeywell International Inc.'],
      ['sample data'],
      ['test test test test test test test test.'],
    ]);
    t.same(family[6979546].slice(3), [[], []], 'German text is left out');
    t.equal(family[22179393][1].length, 18);
    t.notOk(family[22179393][2].some((name) => name !== name.trim()));
    t.match(family[82558028].slice(3), [[/^SELF-EMULSIFYING/], [/^The present disclosure/]]);
  },
  NEEDS_CORPUS,
);
