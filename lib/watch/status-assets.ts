/** The style and the script of the status page, which loads nothing else. */

export const STYLE = `
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1c2430; --quiet: #5f6b7a; --line: #e2e5ea;
  --accent: #2f6fde; --good: #17753f; --bad: #c0302b }
@media (prefers-color-scheme: dark) {
  :root { --page: #12161c; --card: #1b212a; --ink: #e6eaf0; --quiet: #98a3b3; --line: #2c3542;
    --accent: #6aa1ff; --good: #56c888; --bad: #ff8078 }
}
body { max-width: 68rem; margin: 0 auto; padding: 1.5rem; background: var(--page); color: var(--ink);
  font: 15px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums }
main { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 1rem }
header, dl, .wide { grid-column: 1 / -1 }
h1 { display: inline; margin-right: .6rem; font-size: 1.4rem; vertical-align: middle }
h2, dt { margin: 0 0 .6rem; color: var(--quiet); font-size: .78rem; font-weight: 600; letter-spacing: .05em;
  text-transform: uppercase }
p { margin: .3rem 0 0; overflow-wrap: anywhere }
header p, dd, th, small, .quiet { color: var(--quiet) }
header .alert { color: var(--bad) }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(10rem, 1fr)); gap: 1rem; margin: 0 }
section, dl div { padding: 1rem 1.2rem; border: 1px solid var(--line); border-radius: .6rem; background: var(--card) }
section { overflow-x: auto }
dt, dd { margin: 0 }
dd b { display: block; color: var(--ink); font-size: 1.8rem; font-weight: 600 }
svg { display: block; width: 100%; height: 8rem; border-bottom: 1px solid var(--line); fill: var(--accent) }
progress { width: 100%; accent-color: var(--accent) }
.ends { display: flex; justify-content: space-between; font-size: .85rem }
table { width: 100%; border-collapse: collapse }
th { font-size: .85rem; font-weight: 500; text-align: left }
td, th { padding: .35rem 0 .35rem 1.4rem; vertical-align: top; white-space: nowrap }
td { border-top: 1px solid var(--line) }
td:first-child, th:first-child { width: 100%; min-width: 8rem; padding-left: 0; white-space: normal; overflow-wrap: anywhere }
.right { text-align: right }
small { display: block }
.badge { padding: .1rem .6rem; border-radius: 1rem; color: var(--quiet); font-size: .8rem; font-weight: 600;
  background: color-mix(in srgb, currentColor 12%, transparent) }
.loaded { color: var(--good) }
.failed { color: var(--bad) }
footer { margin-top: 1rem; font-size: .85rem }
a { color: var(--accent) }
@media (max-width: 44rem) { section { grid-column: 1 / -1 } }
`;

/** Swaps in a fresh page, except while the reader is selecting text. */
export const SCRIPT = `
setInterval(async () => {
  if (document.hidden || !getSelection().isCollapsed) return;
  try {
    const text = await (await fetch(location.href, { signal: AbortSignal.timeout(10000) })).text();
    const fresh = new DOMParser().parseFromString(text, 'text/html');
    document.querySelector('main').replaceChildren(...fresh.querySelector('main').children);
  } catch {
    Object.assign(document.getElementById('state'), { className: 'badge failed', textContent: 'no answer' });
  }
}, 2000);
`;
