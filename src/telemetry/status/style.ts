export const STYLE = /* CSS */ `
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --line: #dfe2e8; --text: #1a1f29; --quiet: #5b6474;
  --udp: #2f6fde; --stream: #b9cdf3; --good: #136c3a; --warn: #8a4f00; --bad: #b3261e;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1218; --card: #181d26; --line: #2b3340; --text: #e6e9ef; --quiet: #9aa5b6;
    --udp: #6ea3ff; --stream: #36507e; --good: #62d394; --warn: #f2b85c; --bad: #ff8f87;
  }
}

* { box-sizing: border-box; margin: 0; padding: 0; }
body {
  max-width: 70rem; margin: auto; padding: 1.25rem;
  background: var(--page); color: var(--text);
  font: 0.9rem/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
body.stale main { opacity: 0.5; }
a { color: inherit; }
ul { list-style: none; }
.quiet, dt, th, .edge { color: var(--quiet); }
.name { font: 0.85rem/1.55 ui-monospace, monospace; }
.cut { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; direction: rtl; text-align: left; }
.cut bdi { direction: ltr; }
code {
  display: inline-block; max-width: calc(100% - 0.5em); padding: 0.05rem 0.3rem; border-radius: 0.25rem;
  background: var(--page); font: 0.8rem ui-monospace, monospace; user-select: all;
}

header { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0.25rem 0.75rem; margin-bottom: 1rem; }
h1 { font-size: 1.3rem; }
#about { margin-right: auto; }

main { display: grid; grid-template-columns: repeat(10, minmax(0, 1fr)); gap: 1rem; }
section {
  grid-column: span 5; display: flex; flex-direction: column; gap: 0.75rem; padding: 1rem 1.1rem;
  background: var(--card); border: 1px solid var(--line); border-radius: 0.6rem;
}
section.narrow { grid-column: span 4; }
section.wide { grid-column: span 6; }
section.whole { grid-column: 1 / -1; }
h2 { font-size: 1rem; }
.heading { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0 0.75rem; }
.heading > :first-child { margin-right: auto; }

.badge {
  padding: 0.1rem 0.55rem; border-radius: 1rem; font-size: 0.8rem; font-weight: 600; white-space: nowrap;
  background: color-mix(in srgb, currentColor 12%, transparent);
}
.good { color: var(--good); }
.warn { color: var(--warn); }
.bad { color: var(--bad); }

.udp { background: var(--udp); }
.stream { background: var(--stream); }
.bar.some { min-height: 2px; }
.key { display: inline-block; width: 0.7em; height: 0.7em; margin-right: 0.35em; border-radius: 2px; }

#findings { display: grid; grid-template-columns: minmax(0, 1fr); gap: 0.9rem; }
#findings li { padding-left: 0.75rem; border-left: 3px solid var(--warn); overflow-wrap: anywhere; }
#findings .grave { border-color: var(--bad); }
#findings .well { border-color: var(--good); }
#findings b { margin-right: 0.35rem; }
.example { display: flex; flex-wrap: wrap; align-items: baseline; gap: 0 0.5em; white-space: nowrap; }
.advice { margin-top: 0.2rem; }

#rate { font-size: 1.8rem; line-height: 1; }
#rates {
  flex: 1; display: flex; align-items: flex-end; justify-content: flex-end;
  min-height: 4rem; border-bottom: 1px solid var(--line);
}
#rates .bar { width: calc(100% / 60); border-left: 1px solid var(--card); }
#totals, #marks { display: grid; grid-template-columns: repeat(3, 1fr); gap: 0.5rem; }
dt, #marks { font-size: 0.8rem; }
dd { font-size: 1.1rem; font-weight: 600; }

#sizes { display: flex; height: 10.5rem; margin: 0.25rem 0.75rem 1.4rem 0; border-bottom: 1px solid var(--line); }
.bucket { position: relative; flex: 1; display: flex; flex-direction: column; justify-content: flex-end; padding: 0 2px; }
.bucket.marked { border-right: 1px dashed var(--text); }
.edge { position: absolute; top: 100%; right: 0; translate: 50% 0.25rem; font-size: 0.68rem; }
.marked .edge { color: var(--text); font-weight: 700; }
#marks { color: var(--quiet); }
#marks b { display: block; color: var(--text); font-size: 0.9rem; }

table { width: 100%; border-collapse: collapse; }
th { font-size: 0.8rem; font-weight: 400; text-align: left; }
th, td { padding: 0.35rem 0.6rem 0.35rem 0; }
td, .events li + li { border-top: 1px solid var(--line); }
td.name, td.upstreams, #listeners { overflow-wrap: anywhere; }
.rcodes, #listeners { font-size: 0.8rem; }
.rcodes span { margin-right: 0.4em; white-space: nowrap; }
.number { text-align: right; }

.events li { display: grid; grid-template-columns: minmax(0, 1fr) auto; gap: 0 0.75rem; padding: 0.3rem 0; }
.events .what { grid-column: 1 / -1; color: var(--quiet); font-size: 0.8rem; overflow-wrap: anywhere; }

@media (max-width: 62rem) {
  section.narrow, section.wide { grid-column: 1 / -1; }
}
@media (max-width: 42rem) {
  body { padding: 0.75rem; }
  section { grid-column: 1 / -1; padding: 0.85rem; }
  main { gap: 0.75rem 0; }
  #about { order: 1; width: 100%; }
  h1 { margin-right: auto; }
  .bucket:not(.marked, :first-child, :last-child) .edge, .number { display: none; }
  .bucket { padding: 0 1px; }
  tr { display: flex; flex-wrap: wrap; }
  #marks { grid-template-columns: 1fr; gap: 0.1rem; }
  #marks b { display: inline; margin-right: 0.5em; }
  thead { display: none; }
  td.name, td.rcodes { width: 100%; }
  td.rcodes:empty { display: none; }
  td { padding-top: 0; border: 0; }
  td.name { padding-top: 0.4rem; border-top: 1px solid var(--line); }
}
`;
