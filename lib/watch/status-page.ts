import { createHash } from 'node:crypto';
import { formatCount } from '../core/errors.js';
import type { WebPage } from '../telemetry/metrics-server.js';
import { formatBytes, formatDuration, printable } from '../telemetry/text.js';
import { type Activity, BAR_SECONDS, BARS, type FileProgress, type FinishedFile } from './activity.js';
import type { Daemon } from './daemon.js';
import type { BacklogFile } from './file-tracker.js';
import { SCRIPT, STYLE } from './status-assets.js';

const MAX_ROWS = 6;

class Markup {
  constructor(readonly text: string) {}
}

type Part = Markup | string | number | Part[];

/** A template tag that escapes every value, except markup that this function has made. */
function html(strings: TemplateStringsArray, ...parts: Part[]): Markup {
  return new Markup(strings.reduce((text, next, index) => text + render(parts[index - 1]) + next));
}

function render(part: Part): string {
  if (part instanceof Markup) return part.text;
  if (Array.isArray(part)) return part.map(render).join('');
  return printable(String(part)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

const hashOf = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
const HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': `default-src 'none'; connect-src 'self'; img-src data:; style-src ${hashOf(STYLE)}; script-src ${hashOf(SCRIPT)}`,
};

export function statusPage({ activity, backlog, inbox, targets, unready }: Daemon): WebPage {
  const { counts, files, started } = activity;
  const bytes = backlog.reduce((sum, file) => sum + file.bytes, 0);
  const labels = [...targets.all.values()].map(({ label }) => label);
  const main = html`
    <header>
      <h1>etl-stream</h1>
      <span id="state" class="badge ${unready ? 'failed' : 'loaded'}">${unready ? 'not ready' : 'watching'}</span>
      <p>${inbox.label} → ${labels.join(', ')} · up for ${formatDuration((Date.now() - started) / 1000)}</p>
      ${unready ? html`<p class="alert">${unready}</p>` : ''}
    </header>
    <dl>
      ${figure('Records loaded', counts.loaded, `${formatCount(counts.read)} read`)}
      ${figure('Records rejected', counts.rejected, `${((100 * counts.rejected) / (counts.read || 1)).toFixed(2)}% of those read`)}
      ${figure('Files loaded', files.loaded, `${formatCount(files.skipped)} skipped, ${formatCount(files.failed)} failed`)}
      ${figure('Files in the backlog', backlog.length, formatBytes(bytes))}
    </dl>
    <section id="throughput" class="wide">
      <h2>Throughput</h2>
      ${chart(activity.throughput)}
    </section>
    <section id="in-progress">
      <h2>In progress</h2>
      ${activity.inProgress.size > 0 ? [...activity.inProgress].map(progress) : quietText('No file is being loaded.')}
    </section>
    <section id="backlog">
      <h2>Backlog</h2>
      ${waitingFiles(backlog)}
    </section>
    <section id="recent" class="wide">
      <h2>Recent files</h2>
      ${recentFiles(activity.recent)}
    </section>
    <section id="rejects" class="wide">
      <h2>Leading reject reasons</h2>
      ${reasons(activity.topReasons)}
    </section>
  `;
  const head =
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">';
  const body = `<!doctype html><html lang="en">${head}<title>etl-stream</title><style>${STYLE}</style>
<main>${main.text}</main><footer><a href="metrics">Metrics</a></footer><script>${SCRIPT}</script></html>`;
  return { headers: HEADERS, body };
}

function figure(title: string, count: number, note: string): Markup {
  return html`<div>
    <dt>${title}</dt>
    <dd><b>${formatCount(count)}</b>${note}</dd>
  </div>`;
}

function quietText(text: string): Markup {
  return html`<p class="quiet">${text}</p>`;
}

/** A heading that starts with a space has its column aligned right. */
function table(headings: string[], rows: Part[][]): Markup {
  const side = (column: number): string => (headings[column].startsWith(' ') ? 'right' : '');
  const cells = (row: Part[]): Part => row.map((cell, column) => html`<td class="${side(column)}">${cell}</td>`);
  return html`<table>
    <tr>
      ${headings.map((heading, column) => html`<th class="${side(column)}">${heading}</th>`)}
    </tr>
    ${rows.map(
      (row) =>
        html`<tr>
          ${cells(row)}
        </tr>`,
    )}
  </table>`;
}

function chart(rates: number[]): Markup {
  const peak = Math.max(...rates);
  const rate = (value: number): string => `${value < 10 ? Number(value.toFixed(1)) : formatCount(value)} records/s`;
  const bars = rates.map((value, index) => {
    const height = value > 0 ? Math.max(2, (100 * value) / peak) : 0;
    return html`<rect x="${index + 0.1}" y="${100 - height}" width="0.8" height="${height}"
      ><title>${rate(value)}</title></rect
    >`;
  });
  return html`<svg viewBox="0 0 ${BARS} 100" preserveAspectRatio="none" role="img" aria-label="Records a second">
      ${bars}
    </svg>
    <p class="ends quiet">
      <span>${(BARS * BAR_SECONDS) / 60} min ago</span><span>peak: ${rate(peak)}</span><span>now</span>
    </p>`;
}

function progress({ name, bytes, totalBytes, records }: FileProgress): Markup {
  const read = formatBytes(bytes) + (totalBytes ? ` of ${formatBytes(totalBytes)}` : '');
  return html`<p>${name}</p>
    <progress value="${bytes}" max="${totalBytes || 1}"></progress>
    <p class="ends quiet"><span>${formatCount(records)} records</span><span>${read}</span></p>`;
}

function waitingFiles(backlog: BacklogFile[]): Part {
  if (backlog.length === 0) return quietText('No file is waiting.');
  const rows = backlog
    .slice(0, MAX_ROWS)
    .map(({ name, bytes, since }) => [name, formatBytes(bytes), formatDuration((performance.now() - since) / 1000)]);
  const more = backlog.length > MAX_ROWS ? quietText(`and ${formatCount(backlog.length - MAX_ROWS)} more`) : '';
  return [table(['File', ' Size', ' Waiting'], rows), more];
}

function recentFiles(recent: FinishedFile[]): Markup {
  if (recent.length === 0) return quietText('No file has ended yet.');
  const rows = recent.map(({ name, outcome, counts, seconds, time, error }) => [
    [name, error ? html`<small>${error}</small>` : ''],
    html`<span class="badge ${outcome}">${outcome}</span>`,
    formatCount(counts.read),
    formatCount(counts.rejected),
    seconds < 1 ? `${Math.round(seconds * 1000)} ms` : formatDuration(seconds),
    `${formatDuration((Date.now() - time) / 1000)} ago`,
  ]);
  return table(['File', 'Outcome', ' Records', ' Rejected', ' Took', ' Ended'], rows);
}

function reasons(topReasons: Activity['topReasons']): Markup {
  if (topReasons.length === 0) return quietText('No record has been rejected.');
  const rows = topReasons
    .slice(0, MAX_ROWS)
    .map(({ reason, code, count }) => [reason, html`<code>${code}</code>`, formatCount(count)]);
  return table(['Reason', 'Code', ' Records'], rows);
}
