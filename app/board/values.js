// The front page: each index's latest values, by family.

import { definitions, nameOf } from "./feed.js";
import { badge, byId, element, grouped, link, note, pageOf, price, workings } from "./showing.js";
import { periodName } from "./times.js";

const LISTED = 8;
// In the order shown, after any family that is not listed.
const FAMILIES = {
  own: "Your own indices",
  "ice-crude": "Crude indices (ICE NGX methodology)",
  gas: "Natural gas (NGX methodology)",
  rro: "Alberta power (NGX RRO methodology)",
  brent: "Brent (ICE Brent Index methodology)",
  icis: "Closing assessments (ICIS methodology)",
  "ngx-crude": "Older crude indices (NGX methodology)",
  published: "Averages of published prices",
  wap: "WAP indicators (for contributors; they settle nothing)",
};
const periodsOf = new Map(); // index id -> period -> latest value
let drawn = new WeakMap(); // value -> its row or list item, so that only what changes is made anew
const sections = new Map();
let official = { final: [], corrected: [] };
let drawing = false;

const isLongerThanADay = (period) => period.length < "2024-05-07".length;

export const familyName = (family) => (Object.hasOwn(FAMILIES, family) ? FAMILIES[family] : family);

export function byFamily() {
  const place = ({ family }) => Object.keys(FAMILIES).indexOf(family);
  return [...definitions.values()].sort((a, b) => place(a) - place(b));
}

export const hasValues = (index) => periodsOf.has(index);

export function forget() {
  periodsOf.clear();
  official = { final: [], corrected: [] };
  drawSoon();
}

export function take(value) {
  const periods = periodsOf.get(value.index) ?? new Map();
  const held = periods.get(value.period);
  // A correction that is waiting for an input leaves the official value standing.
  if (held || value.id || !value.revision) {
    periods.set(value.period, held?.id && !value.id ? { ...held, waiting_for: value.waiting_for } : value);
  }
  // Months and days differ in length. Show the last two weeks, months, quarters or years, and the last day or interval.
  const newestFirst = [...periods].sort(([a], [b]) => a.length - b.length || (a < b ? 1 : -1));
  const shown = ([period], place) =>
    newestFirst.slice(0, place).filter(([other]) => other.length === period.length).length < (isLongerThanADay(period) ? 2 : 1);
  periodsOf.set(value.index, new Map(newestFirst.filter(shown)));
  const isSamePeriod = (other) => other.index === value.index && other.period === value.period;
  // A final that has been corrected no longer stands, and its correction says what it was.
  if (value.status === "corrected") official.final = official.final.filter((other) => !isSamePeriod(other));
  const list = official[value.status];
  const isSuperseded = value.status === "final" && official.corrected.some(isSamePeriod);
  if (list && !value.indicator && !isSuperseded && !list.some((other) => other.id === value.id)) {
    official[value.status] = [...list, { ...value }].sort((a, b) => Date.parse(b.as_of) - Date.parse(a.as_of)).slice(0, LISTED);
  }
  if (!definitions.has(value.index)) definitions.set(value.index, { id: value.index, family: "own" });
  drawSoon();
}

export function draw() {
  drawing = false;
  const focused = document.activeElement.closest("#families a")?.getAttribute("href");
  const words = byId("filter").value.toLowerCase().split(/[\s,]+/);
  const rows = new Map();
  for (const { id, family } of byFamily()) {
    for (const value of periodsOf.get(id)?.values() ?? []) {
      const text = `${id} ${nameOf(value.index)} ${family} ${value.period} ${periodName(value)} ${value.status}`.toLowerCase();
      if (words.every((word) => text.includes(word))) rows.set(family, [...(rows.get(family) ?? []), once(value, row)]);
    }
  }
  for (const [family, made] of rows) arrange(section(family).querySelector("tbody"), made);
  arrange(byId("families"), [...rows.keys()].map(section));
  byId("empty").textContent = rows.size ? "" : periodsOf.size ? "Nothing matches." : "No values yet.";
  arrange(byId("corrections"), official.corrected.map((value) => once(value, item)));
  arrange(byId("official"), official.final.map((value) => once(value, item)));
  if (focused && !document.activeElement.closest("#families")) focus(focused, { preventScroll: true });
}

export function redraw() {
  drawn = new WeakMap();
  draw();
}

export function focus(href, settings) {
  [...document.querySelectorAll("#families a")].find((each) => each.getAttribute("href") === href)?.focus(settings);
}

export function move(step) {
  const stops = [byId("filter"), ...document.querySelectorAll("#families a")];
  stops[Math.max(0, stops.indexOf(document.activeElement) + step)]?.focus();
}

function drawSoon() {
  if (!drawing) setTimeout(draw, 100);
  drawing = true;
}

function once(value, make) {
  if (!drawn.has(value)) drawn.set(value, make(value));
  return drawn.get(value);
}

// Unlike replaceChildren, this leaves alone what stays, and so keeps the focus and any selection.
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, place) => parent.children[place] === child || parent.insertBefore(child, parent.children[place] ?? null));
}

function section(family) {
  if (!sections.has(family)) {
    sections.set(family, byId("family").content.firstElementChild.cloneNode(true));
    sections.get(family).querySelector("h2").textContent = familyName(family);
  }
  return sections.get(family);
}

function row(value) {
  const made = element(
    "tr",
    value.status,
    element("td", "", link(pageOf(value), nameOf(value.index))),
    element("td", "period", periodName(value)),
    element("td", "number", price(value), " ", element("small", "wide", value.unit)),
    element("td", "", badge(value), value.status === "indicative" && element("small", "narrow", note(value))),
    element("td", "number wide", grouped(value.volume)),
    element("td", "number wide", grouped(value.trades)),
    element("td", "wide faint", note(value), element("div", "", workings(value))),
  );
  Object.assign(made.dataset, { index: value.index, period: value.period });
  return made;
}

function item(value) {
  const name = link(pageOf(value, value.revision), `${nameOf(value.index)} ${periodName(value)}`);
  return element("li", value.status, badge(value), " ", name, " ", price(value), element("small", "", note(value)));
}
