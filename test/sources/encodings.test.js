import iconv from 'iconv-lite';
import tap from 'tap';
import { piped, readAll } from './support.js';

const latin1 = (text) => Buffer.from(text, 'latin1');

/** The result is the same whether the bytes come singly or at once. */
async function decoded(t, bytes, encoding) {
  const whole = await readAll(piped(bytes), encoding);
  t.strictSame(await readAll(piped(bytes, 1), encoding), whole);
  return whole;
}

tap.test('UTF-16 and UTF-32 are known with or without a mark, and a U+FFFD of the author’s stays', async (t) => {
  for (const encoding of ['utf-8', 'utf-16le', 'utf-16be', 'utf-32le', 'utf-32be']) {
    for (const text of ['<a>café €😀\ufffd</a>', '\ufeff名,😀\n']) {
      const result = await decoded(t, iconv.encode(text, encoding));
      t.strictSame([result.text, result.notices], [text, []], encoding);
    }
  }
});

tap.test('a byte-order mark wins over --encoding, which wins over a declaration', async (t) => {
  const declared = (encoding) => `<?xml version="1.0" encoding="${encoding}"?>`;
  for (const [encoding, word] of [
    ['ISO-8859-1', 'café'],
    ['windows-1251', 'Егерская'],
    ['Shift_JIS', '名前'],
  ]) {
    const text = `${declared(encoding)}<a>${word}</a>`;
    t.equal((await decoded(t, iconv.encode(text, encoding))).text, text);
  }
  t.match((await decoded(t, latin1(`${declared('UTF-8')}\xe9`), 'latin1')).text, /é$/);
  t.match((await decoded(t, Buffer.from(`${declared('UTF-16')}é`))).text, /é$/);
  t.equal((await decoded(t, Buffer.from('\ufeffé'), 'latin1')).text, '\ufeffé');
  t.match((await readAll(piped(latin1(declared('klingon'))))).error, { reason: '"klingon" is not known' });
});

tap.test('bytes with no UTF-8 among them are read as windows-1252, with a notice', async (t) => {
  t.match(await decoded(t, latin1('p\n\x80 5\n')), { text: 'p\n€ 5\n', notices: [/windows-1252.*--encoding/] });
  t.match((await readAll(piped(latin1(`${'a\n'.repeat(1e6)}caf\xe9`)))).text.slice(-4), 'café');
});

tap.test('East Asian encodings are recognised, and no other text is taken for one', async (t) => {
  const japanese = '東京都の天気は晴れです。これはテストのための文章です';
  const chinese = '北京是中国的首都，这是一个用于测试的句子';
  for (const [encoding, sentence] of [
    ['Shift_JIS', japanese],
    ['EUC-JP', japanese],
    ['GB18030', chinese],
    ['Big5', '台北是一個很大的城市，這是一個用於測試的句子'],
    ['EUC-KR', '서울은 대한민국의 수도이며 이것은 시험을 위한 문장입니다'],
    ['windows-1252', 'Hyvää päivää, Müller über Straße, señor, déjà vu'],
  ]) {
    const text = `id,v\n${`1,${sentence}\n`.repeat(50)}`;
    const result = await decoded(t, iconv.encode(text, encoding));
    t.equal(result.text, text);
    t.match(result.notices, [`read as ${encoding}.`]);
  }
  const damaged = Buffer.concat([latin1('\xe9\n'), Buffer.from(`${chinese}\n`.repeat(50))]);
  t.strictSame((await decoded(t, damaged)).notices, []);
});

tap.test('no guess is made against evidence of UTF-8, or past the head', async (t) => {
  for (const [text, encoding] of [
    ['a\n\xe9\ncaf\xc3\xa9\n'],
    ['caf\xc3\xa9\n\xe9\n'],
    ['<?xml version="1.0" encoding="utf-8"?><a>\xe9</a>'],
    ['\xef\xbb\xbf\xe9'],
    ['caf\xe9', 'utf-8'],
  ]) {
    const { bytes, notices } = await decoded(t, latin1(text), encoding);
    t.strictSame([bytes.toString('latin1'), notices], [text, []]);
  }
  t.equal((await readAll(piped(latin1(`${'a\n'.repeat(2.1e6)}\xe9`), 1e6))).bytes.at(-1), 0xe9);
});

tap.test('what does not decode becomes a byte that is not UTF-8, never U+FFFD', async (t) => {
  for (const [hex, encoding, expected] of [
    ['618162', 'windows-1252', '61ff62'],
    ['6182', 'shift_jis', '61ff'],
    ['610000d86200', 'utf-16le', '61ff62'],
    ['6100620000d8', 'utf-16le', '6162ff'],
    ['6100620063', 'utf-16le', '6162ff'],
    ['610000000000110062000000', 'utf-32le', '61ff62'],
  ]) {
    t.equal((await decoded(t, Buffer.from(hex, 'hex'), encoding)).bytes.toString('hex'), expected, encoding);
  }
});
