import { DEFAULT_LIMITS } from '../../dist/core/limits.js';
import { createReader } from '../../dist/formats/index.js';
import { asJson, innerXml } from '../../dist/mapping/node-text.js';

const ReadStep = { Record: 0, Malformed: 1, Corrupt: 2, Done: 3 };

/**
 * Reads `xml` as the engine does, in chunks that end at `cuts`. With `fresh`, each record is read by a new reader that
 * knows only the context, as after a resume.
 */
export function read(xml, { cuts = [], fresh = false, limits, ...options } = {}) {
  const bytes = Buffer.from(xml);
  const format = { name: 'xml', records: ['r'], contextNames: [], tokenizer: 'scanner', ...options };
  const open = () => createReader(format, { ...DEFAULT_LIMITS, ...limits });
  const events = [];
  const ends = [...cuts.filter((cut) => cut <= bytes.length).sort((a, b) => a - b), bytes.length];
  let { reader, tree } = open();
  let offset = 0;
  let context = '';
  let mostHeld = 0;

  for (const [index, end] of ends.entries()) {
    const begin = () => reader.begin(bytes.subarray(offset, end), context, index === ends.length - 1);
    const settle = () => {
      offset += reader.position;
      context = reader.context();
    };
    begin();
    for (let step; (step = reader.next()) !== ReadStep.Done;) {
      const at = offset + reader.start;
      const { code, reason } = step === ReadStep.Record ? {} : reader.problem;
      if (step === ReadStep.Corrupt) return { events: [...events, { at, code, reason }], mostHeld };
      const root = step === ReadStep.Record ? reader.root : reader.blankRecord();
      const raw = bytes.toString('utf8', at, offset + reader.end);
      events.push({ at, raw, code, reason, value: JSON.parse(asJson(tree, root)), document: innerXml(tree, 0) });
      if (events.length > bytes.length) throw new Error('the reader makes no progress');
      if (!fresh) continue;
      settle();
      ({ reader, tree } = open());
      begin();
    }
    settle();
    mostHeld = Math.max(mostHeld, end - offset);
  }
  if (offset !== bytes.length) throw new Error('the reader stopped early without an error');
  return { events, mostHeld };
}

/** Each record's value or, for a bad record, its error code and raw text. */
export function outcomes({ events }) {
  return events.map(({ code, raw, value }) => (code ? [code, raw].join(' ').trim() : value));
}

export function everyCut(length, step = 1) {
  return Array.from({ length: Math.floor(length / step) }, (_, index) => (index + 1) * step);
}
