// Asks for /state every second and shows it. Names only ever reach the page as text nodes.
'use strict';

const refreshMs = 1000;
const patienceMs = 5000;
const resourceTitles = {off_heap: 'Off-heap', heap: 'Heap', process: 'Process', memory: 'Whole cache'};
const levelTitles = {normal: 'Normal', eviction: 'Evicting', critical: 'Critical'};

const byId = id => document.getElementById(id);
const count = number => number.toLocaleString('en-US');
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;
const percent = number => `${Number(number.toFixed(1))}%`;

function bytes(number) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB'];
  let unit = 0;
  for (; number >= 1023.95; number /= 1024) ++unit;
  return `${Number(number.toFixed(1))} ${units[unit]}`;
}

function duration(seconds) {
  const [size, unit] = [[86400, 'days'], [3600, 'h'], [60, 'min']].find(([size]) => seconds >= 2 * size) ?? [1, 's'];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// Control characters would be invisible, so each becomes its picture.
const legible = name =>
  name.replace(/[\x00-\x1f\x7f]/g, c => String.fromCharCode(c === '\x7f' ? 0x2421 : 0x2400 + c.charCodeAt(0)));

// Elements are kept and only changed text is replaced, so that a selection or a tooltip outlasts a refresh.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function showEach(parent, items, create, show) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, i) => show(parent.children[i] ?? parent.appendChild(create()), item, i));
}

function setBadge(badge, level, text) {
  badge.dataset.level = level;
  setText(badge, text);
}

function showHeader(state) {
  document.title = `${legible(state.name)} · Headroom`;
  setText(byId('name'), legible(state.name));
  setText(byId('about'),
          `Headroom ${state.version} · up ${duration(state.uptime_s)} · ${counted(state.clients, 'client')}`);
  if (state.closed) setBadge(byId('status'), 'critical', 'Cache closed');
  else if (state.resources.some(({level}) => level === 'critical')) setBadge(byId('status'), 'critical', 'Critical');
  else setBadge(byId('status'), 'normal', 'Healthy');
}

// Labels a chart's axes, and returns how to place the sample `i` and a value. Time before the first sample stays empty.
function showAxes(card, ages, top, label) {
  const minutes = [1, 2, 5].find(span => ages[0] <= span * 60000) ?? 10;
  const [upper, middle] = card.querySelector('.y-axis').children;
  setText(upper, label(top));
  setText(middle, label(top / 2));
  setText(card.querySelector('.x-axis span'), `${minutes} min ago`);
  return {minutes,
          x: i => Math.max(0, 1000 - ages[i] / (minutes * 60)).toFixed(1),
          y: value => (1000 - 1000 * value / top).toFixed(1)};
}

function showChart(card, resource, ages) {
  const top = Math.max(100, Math.ceil(Math.max(...resource.used) / 20) * 20);
  const {minutes, x, y} = showAxes(card, ages, top, percent);
  // A threshold moves in steps, and has no line while it is disabled.
  const steps = values => values.map((value, i) => {
    const arrival = values[i - 1] ? `H${x(i)}` : '';
    if (!value) return arrival;
    return arrival ? `${arrival}V${y(value)}` : `M${x(i)} ${y(value)}`;
  }).join('');
  const line = resource.used.map((value, i) => `${x(i)} ${y(value)}`).join('L');

  const draw = (name, path) => card.querySelector(`path.${name}`).setAttribute('d', path);
  draw('used', `M${line}`);
  draw('area', `M${x(0)} 1000L${line}V1000Z`);
  draw('eviction', steps(resource.eviction));
  draw('critical', steps(resource.critical));
  card.querySelector('svg').setAttribute(
      'aria-label', `Usage peaked at ${percent(Math.max(...resource.used))} in the last ${counted(minutes, 'minute')}`);
}

function showResource(card, resource, ages) {
  const set = (selector, text) => setText(card.querySelector(selector), text);
  const threshold = values => values.at(-1) ? percent(values.at(-1)) : 'off';
  card.id = resource.name;
  set('h2', resourceTitles[resource.name]);
  setBadge(card.querySelector('.badge'), resource.level, levelTitles[resource.level]);
  set('.usage strong', percent(resource.used.at(-1)));
  set('.usage span', `${bytes(resource.used_bytes)} of ${bytes(resource.max_bytes)}`);
  set('.legend .eviction', `Eviction ${threshold(resource.eviction)}`);
  set('.legend .critical', `Critical ${threshold(resource.critical)}`);
  set('.refusals', resource.refusals ? `${count(resource.refusals)} refused` : '');
  showChart(card, resource, ages);
}

// A value that is NaN leaves a gap in the line.
function showSeries(card, {ages, values, top, label, headline, remark}) {
  const {x, y} = showAxes(card, ages, top, label);
  const point = (value, i) => Number.isNaN(value) ? '' : `${values[i - 1] >= 0 ? 'L' : 'M'}${x(i)} ${y(value)}`;
  card.querySelector('path.used').setAttribute('d', values.map(point).join(''));
  setText(card.querySelector('.usage strong'), headline);
  setText(card.querySelector('.usage span'), remark);
  card.querySelector('svg').setAttribute('aria-label', `${headline} ${remark}`);
}

function showTraffic({totals, ages_ms: ages}) {
  // Over the samples that lead up to the sample `i`. A region that is destroyed takes its totals with it.
  const rate = (name, i, samples) => {
    const from = Math.max(0, i - samples);
    return 1000 * Math.max(0, totals[name][i] - totals[name][from]) / (ages[from] - ages[i]);
  };
  const hitRatio = (i, samples) => 100 * rate('hits', i, samples) / (rate('hits', i, samples) + rate('misses', i, samples));
  const recent = name => rate(name, ages.length - 1, 10) || 0;
  const short = number => number.toLocaleString('en-US', {notation: 'compact', maximumSignificantDigits: 3});

  const rates = ages.map((_, i) => rate('commands', i, 2));
  const peak = Math.max(10, ...rates.filter(Number.isFinite));
  const unit = 10 ** Math.floor(Math.log10(peak));
  showSeries(byId('request-rate'), {
    ages, values: rates, top: Math.ceil(peak / unit) * unit, label: short, headline: short(recent('commands')),
    remark: 'a second, from clients'});
  const ratio = hitRatio(ages.length - 1, 10);
  showSeries(byId('hit-ratio'), {
    ages, values: ages.map((_, i) => hitRatio(i, 2)), top: 100, label: percent,
    headline: Number.isNaN(ratio) ? '–' : percent(ratio),
    remark: `of ${short(recent('hits') + recent('misses'))} reads a second, with ${short(recent('puts'))} puts`});
}

// Sizes run from a quarter to four times the present one, which is in the middle.
function showCurve(card, {name, curve}) {
  const at = scale => curve.find(point => point.scale === scale);
  const ratio = point => percent(100 * point.hit_ratio);
  const line = curve.map(({scale, hit_ratio}) =>
    `${(500 + 250 * Math.log2(scale)).toFixed(1)} ${(1000 - 1000 * hit_ratio).toFixed(1)}`).join('L');
  setText(card.querySelector('h2'), legible(name));
  setText(card.querySelector('.usage strong'), ratio(at(1)));
  setText(card.querySelector('.usage span'), `now, ${ratio(at(0.5))} at half the size, ${ratio(at(2))} at twice`);
  card.querySelector('path.used').setAttribute('d', `M${line}`);
  card.querySelector('path.area').setAttribute('d', `M0 1000L${line}V1000Z`);
  [0.25, 1, 4].forEach((scale, i) => setText(card.querySelector('.x-axis').children[i], bytes(at(scale).bytes)));
  card.querySelector('svg').setAttribute(
      'aria-label', curve.map(point => `${ratio(point)} at ${bytes(point.bytes)}`).join(', '));
}

function showSlabs(slabs) {
  const scale = slabs.per_cell === 1 ? 'each filled as far as it is used'
                                     : `${slabs.per_cell} to a square${slabs.estimated ? ', sampled' : ''}`;
  const note = slabs.count ? `${counted(slabs.count, 'slab')} of ${bytes(slabs.size)}, ${scale}`
                           : 'This cache has no off-heap memory';
  setText(byId('slab-note'), note);
  byId('slabs').hidden = !slabs.count;
  byId('slabs').setAttribute('aria-label', note);
  showEach(byId('slabs'), slabs.cells, () => document.createElement('i'), (cell, full, i) => {
    const first = i * slabs.per_cell;
    const last = Math.min(first + slabs.per_cell, slabs.count) - 1;
    cell.title = `${first === last ? `Slab ${first}` : `Slabs ${first} to ${last}`}: ${full}% used`;
    // At least a pixel, so that a slab with anything in it differs from an empty one.
    cell.style.setProperty('--full', full ? `max(${full}%, 1px)` : '0%');
  });
}

function createRegionRow() {
  const row = document.createElement('tr');
  for (const heading of byId('region-table').tHead.rows[0].cells) row.insertCell().dataset.label = heading.textContent;
  row.cells[1].className = 'name';
  return row;
}

const pageStarts = [0];  // The first region number of each page up to the one that is shown.
let nextPageStart;

function showRegions(state) {
  showEach(byId('regions'), state.regions, createRegionRow, (row, region) => {
    const hitRatio = region.gets ? `${(100 * (1 - region.misses / region.gets)).toFixed(1)}%` : '–';
    [String(region.number), legible(region.name), count(region.entries), bytes(region.off_heap_bytes),
     bytes(region.heap_bytes), hitRatio, count(region.evictions)].forEach((text, i) => setText(row.cells[i], text));
  });
  nextPageStart = state.next_region;
  const isPaged = pageStarts.length > 1 || nextPageStart !== undefined;
  setText(byId('region-note'), (isPaged ? `${state.regions.length} of ` : '') + counted(state.region_count, 'region'));
  byId('region-table').hidden = state.regions.length === 0;
  byId('pages').hidden = !isPaged;
  byId('previous').disabled = pageStarts.length === 1;
  byId('next').disabled = nextPageStart === undefined;
}

let lastHeard;

function show(state) {
  lastHeard = new Date();
  byId('trouble').hidden = true;
  document.querySelector('main').hidden = false;
  showHeader(state);
  const resources = state.resources.filter(resource => resource.max_bytes > 0);
  showEach(byId('resources'), resources.sort((a, b) => (b.name === 'memory') - (a.name === 'memory')),
           () => byId('resource').content.firstElementChild.cloneNode(true),
           (card, resource) => showResource(card, resource, state.ages_ms));
  showEach(byId('curves'), state.regions.filter(region => region.curve),
           () => byId('curve').content.firstElementChild.cloneNode(true), showCurve);
  showTraffic(state);
  showSlabs(state.slabs);
  showRegions(state);
}

function showTrouble(cause) {
  setBadge(byId('status'), 'critical', 'Unreachable');
  const age = lastHeard ? ` These figures are from ${lastHeard.toLocaleTimeString()}.` : '';
  setText(byId('trouble'), `${cause}${age} Still trying.`);
  byId('trouble').hidden = false;
}

async function fetchState() {
  // Not a relative address: fetch refuses one that inherits a password from the page's own.
  const address = new URL(`state?first_region=${pageStarts.at(-1)}`, location.origin + location.pathname);
  try {
    const response = await fetch(address, {signal: AbortSignal.timeout(patienceMs)});
    if (response.ok) return {state: await response.json()};
    return {trouble: `The server answers with status ${response.status}.`};
  } catch {
    return {trouble: 'The server is unreachable.'};
  }
}

let timer;
let latestRefresh = 0;

async function refresh() {
  clearTimeout(timer);
  const thisRefresh = ++latestRefresh;
  const {state, trouble} = await fetchState();
  if (thisRefresh !== latestRefresh) return;
  timer = setTimeout(refresh, refreshMs);
  if (state) show(state);
  else showTrouble(trouble);
}

byId('previous').addEventListener('click', () => {
  if (pageStarts.length > 1) pageStarts.pop();
  refresh();
});
byId('next').addEventListener('click', () => {
  if (nextPageStart > pageStarts.at(-1)) pageStarts.push(nextPageStart);
  refresh();
});
refresh();
