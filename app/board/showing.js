// Prices stay the strings that the feed sent, and all text goes in as text, never as markup.

import { now } from "./feed.js";
import { minute } from "./times.js";

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return made;
}

export function link(href, ...children) {
  return Object.assign(element("a", "", ...children), { href });
}

export function button(label, onclick) {
  return Object.assign(element("button", "", label), { onclick, type: "button" });
}

// Each column is a heading, a function from an item to its cell, and perhaps a class.
export function table(columns, items) {
  const head = element("tr", "", ...columns.map(([heading, , kind]) => element("th", kind, heading)));
  const rows = items.map((item) => element("tr", "", ...columns.map(([, cell, kind]) => element("td", kind, cell(item)))));
  const made = element("div", "scrolls", element("table", "", element("thead", "", head), element("tbody", "", ...rows)));
  made.tabIndex = 0;
  return made;
}

// A table whose rows become cards on a narrow screen.
export function cards(columns, items) {
  const made = table(columns, items);
  made.classList.add("cards");
  for (const cell of made.querySelectorAll("td")) cell.dataset.heading = columns[cell.cellIndex][0];
  return made;
}

// A table that grows by a page at a time. `first()` gives `{ items, next }`, and so does each `next()`.
export async function paged(first, tableOf, none) {
  let { items, next } = await first();
  if (!items.length) return element("p", "", none);
  const [made, problem] = [tableOf(items), Object.assign(element("span", "alarm"), { role: "alert" })];
  const more = button("Show more", async () => {
    const asked = next;
    next = null;
    if (!asked) return;
    try {
      ({ items, next } = await asked());
    } catch (error) {
      return ([next, problem.textContent] = [asked, error.message]);
    }
    const rows = [...tableOf(items).querySelectorAll("tbody tr")];
    made.querySelector("tbody").append(...rows);
    problem.textContent = "";
    (rows[0]?.querySelector("a") ?? (next ? more : made)).focus();
    more.hidden = !next;
  });
  return element("div", "", made, Boolean(next) && element("p", "actions", more, problem));
}

export function field(label, settings, hint) {
  const input = Object.assign(element("input"), { autocomplete: "off", spellcheck: false }, settings);
  return element("label", "field", element("span", "", label, hint && element("small", "", ` (${hint})`)), input);
}

// Terms and their texts. One without a text is left out.
export function facts(texts) {
  const pairs = Object.entries(texts).filter(([, text]) => text);
  return element("dl", "", ...pairs.map(([term, text]) => element("div", "", element("dt", "", term), element("dd", "", text))));
}

// Puts the focus back on the link that had it, or else on what has taken its place.
export function keepingFocus(holder, redraw) {
  const stops = () => [...holder.querySelectorAll("a, button, [tabindex]")];
  const [had, place] = [document.activeElement, stops().indexOf(document.activeElement)];
  redraw();
  if (place < 0 || had.isConnected) return;
  (stops().find((each) => had.href && each.href === had.href) ?? stops()[place] ?? stops().at(-1))?.focus({ preventScroll: true });
}

export const grouped = (digits) => String(digits).replace(/^\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
export const plural = (count, thing, things = `${thing}s`) => `${grouped(count)} ${count === 1 ? thing : things}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const badge = (value) => element("span", "status", value.status);
export const price = (value) => element("span", "price", value.value ?? "–");

export function pageOf({ index, period }, revision) {
  return `#/value/${encodeURIComponent(index)}/${encodeURIComponent(period)}${revision ? `/${revision}` : ""}`;
}

export function note(value) {
  const marks = [value.partial && `partial: ${value.partial_reason}`, value.backfilled && "backfilled"];
  // A countdown is an element, which cannot be joined as text.
  return element("span", "", state(value), ...marks.filter(Boolean).map((mark) => `; ${mark}`));
}

function state(value) {
  if (value.waiting_for) return `${value.id ? "A correction is waiting" : "Waiting"} for ${value.waiting_for}`;
  if (value.status === "corrected") return `Revision ${value.revision}, was ${value.previous_value}: ${value.reason}`;
  if (value.status === "indicative") return countdown(value.final_at, value.index);
  return `Published ${minute(value.as_of, value.index)}${value.basis === "trades" ? "" : `; basis: ${value.basis}`}`;
}

export function countdown(time, index) {
  const made = element("time", "countdown");
  Object.assign(made, { dateTime: time, title: minute(time, index) });
  return count(made);
}

export function count(shown) {
  const left = Math.ceil((Date.parse(shown.dateTime) - now()) / 1000);
  const days = Math.floor(left / 86400);
  const rest = () => `${days ? `${days} d ` : ""}${new Date(left * 1000).toISOString().slice(11, 19)}`;
  shown.textContent = Number.isNaN(left) ? `Final at ${shown.title}` : left > 0 ? `Final in ${rest()}` : "Closing";
  return shown;
}

export function workings({ details }) {
  if (details?.points) {
    const reached = details.points.filter((point) => point.state !== "to come");
    return reached.map(({ time, state, value }) => `${time} ${value ?? "–"}${state === "forming" ? " (forming)" : ""}`).join(", ");
  }
  if (details?.qualifying_minutes) {
    return `Post ${details.post_price ?? "–"} × ${details.post_volume} MWh, ${details.qualifying_minutes} min; traded ${details.traded_volume} MWh`;
  }
  return details?.evidence ? `From ${details.evidence}` : "";
}
