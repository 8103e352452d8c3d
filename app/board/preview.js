// A dry run's answer: its totals and warnings, the first rows as events, and what would count where.

import { why } from "./reasons.js";
import { element, grouped, table } from "./showing.js";

const FIGURES = ["price", "volume", "bid", "offer", "bid_volume", "offer_volume", "value"];
const PLACES_SHOWN = 12;

export function tiles(preview) {
  const tile = (count, label, kind) => element("li", count ? kind : "none", element("b", "", grouped(count)), " ", label);
  return element(
    "ul",
    "tiles",
    tile(preview.counted, "would count", "good"),
    tile(preview.kept, "kept, not counted", "doubtful"),
    tile(preview.rejected, "rejected", "bad"),
    preview.acts > 0 && tile(preview.acts, "cancels or acts", ""),
  );
}

export function differences({ of, unchanged, changed, added, removed, left_standing }) {
  const counts = Object.entries({ unchanged, changed, added, removed, ...(left_standing && { "gone but still in force": left_standing }) });
  const text = `Replaces ${of}: ${counts.map(([kind, count]) => `${grouped(count)} ${kind}`).join(", ")}`;
  return Object.assign(element("p", "notice plain", text), { id: "differences" });
}

export function outlook(preview, fields) {
  const counting = preview.placements.filter((each) => !each.reason);
  const kept = preview.placements.filter((each) => each.reason);
  const rows = ["Rows", (each) => grouped(each.rows), "number"];
  const period = ["Period", (each) => each.period, "period"];
  const rejections = [["Row", (row) => String(row.row), "number"], ["Why", (row) => why(row.reason, row.detail)]];
  const index = ["Index", (each) => each.index || "any that reads the series", "period"];
  const waits = ["Note", (each) => each.waiting_for && `Waits for ${each.waiting_for}`, "faint wide"];
  return [
    section("rejections", "Rejected rows", preview.rejections, rejections),
    section("first-rows", "The first rows, as the feed would store them", preview.first_rows, eventColumns(preview.first_rows, fields)),
    section("counting", "What would count where", counting, [index, period, rows, ...(counting.some((each) => each.waiting_for) ? [waits] : [])]),
    section("not-counting", "What would not count, and why", kept, [["Why", (each) => why(each.reason)], rows, ["Nearest index", (each) => each.index, "period"], period]),
  ].filter(Boolean);
}

function eventColumns(rows, fields) {
  const present = (name) => rows.some((row) => name in row.event);
  const names = ["type", ...fields.filter((name) => !["type", "id"].includes(name)), "id"].filter(present);
  return [
    ["Row", (row) => String(row.row), "number"],
    ["Counts in", fate, "period"],
    ...names.map((name) => [name, (row) => String(row.event[name] ?? ""), FIGURES.includes(name) ? "number" : "period"]),
  ];
}

function fate({ counts_in: [first, ...others], reason }) {
  if (reason) return element("span", "doubtful", `none: ${reason}`);
  return Object.assign(element("span", "good", first, others.length > 0 && ` +${others.length}`), { title: others.join(", ") });
}

function section(id, heading, items, columns) {
  if (!items.length) return null;
  const rest = items.slice(PLACES_SHOWN);
  const more = rest.length > 0 && element("details", "", element("summary", "", `${grouped(rest.length)} more`), table(columns, rest));
  return Object.assign(element("section", "", element("h3", "", heading), table(columns, items.slice(0, PLACES_SHOWN)), more), { id });
}
