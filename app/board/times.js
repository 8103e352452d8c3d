// Times, in the zone that the reader chose: the market's, the reader's own, or UTC.

import { definitions } from "./feed.js";

export const DAY_MS = 86400000;
const OWN_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const formats = new Map();

export const zoneChoice = {
  get: () => localStorage.getItem("zone") ?? "market",
  set: (choice) => localStorage.setItem("zone", choice),
  labels: { market: "Market time", own: `My time (${OWN_ZONE.split("/").at(-1).replaceAll("_", " ")})`, utc: "UTC" },
};

// A time that belongs to no index takes the zone that most of the reader's indices have.
export function zoneOf(index) {
  const choice = zoneChoice.get();
  if (choice !== "market") return choice === "own" ? OWN_ZONE : "UTC";
  return definitions.get(index)?.zone ?? commonestZone();
}

const fold = (name) => name.toLowerCase().replace(/[\s_-]/g, "");

// An index whose zone suits an event. A product that is given by an alias has none.
export function indexTaking({ product }) {
  const wanted = product && fold(product);
  return wanted && [...definitions.values()].find((each) => [each.product, each.products].flat().some((name) => typeof name === "string" && fold(name) === wanted))?.id;
}

let commonest = { among: 0, zone: "UTC" };

function commonestZone() {
  if (commonest.among !== definitions.size) {
    const counts = new Map();
    for (const { zone } of definitions.values()) if (zone) counts.set(zone, (counts.get(zone) ?? 0) + 1);
    commonest = { among: definitions.size, zone: [...counts].sort((a, b) => b[1] - a[1])[0]?.[0] ?? "UTC" };
  }
  return commonest.zone;
}

function formatFor(timeZone) {
  const two = "2-digit";
  const fields = { year: "numeric", month: two, day: two, hour: two, minute: two, second: two, hourCycle: "h23" };
  try {
    return new Intl.DateTimeFormat("en-US", { ...fields, timeZone, timeZoneName: "short" });
  } catch {
    // This browser does not know the zone. The time then says UTC, and so is still true.
    return formatFor("UTC");
  }
}

// For example { date: "2024-04-02", clock: "09:15:00", zone: "MDT" }.
export function local(time, index) {
  const zone = zoneOf(index);
  if (!formats.has(zone)) formats.set(zone, formatFor(zone));
  const part = Object.fromEntries(formats.get(zone).formatToParts(new Date(time)).map(({ type, value }) => [type, value]));
  return { date: `${part.year}-${part.month}-${part.day}`, clock: `${part.hour}:${part.minute}:${part.second}`, zone: part.timeZoneName };
}

// Each names its zone, as in "2024-04-02 09:15 MDT", so the hour that repeats in autumn is never in doubt.
export const minute = (time, index) => spelt(local(time, index), 5);
export const second = (time, index) => spelt(local(time, index), 8);

const spelt = ({ date, clock, zone }, length) => `${date} ${clock.slice(0, length)} ${zone}`;

// An interval is named by its start in UTC. Other periods are dates, and have no zone.
export const isInterval = (period) => /^\d{4}-\d\d-\d\dT[\d:]+Z$/.test(period);
export const periodName = ({ index, period }) => (isInterval(period) ? (period.endsWith(":00Z") ? minute : second)(period, index) : period);

function minutesAhead(time, index) {
  const { date, clock } = local(time, index);
  return Math.round((Date.parse(`${date}T${clock}Z`) - new Date(time)) / 60000);
}

// As the feed reads it: "2024-04-02T09:15:00-06:00".
export function withOffset(time, index) {
  const [{ date, clock }, ahead] = [local(time, index), minutesAhead(time, index)];
  return `${date}T${clock}${ahead < 0 ? "-" : "+"}${new Date(Math.abs(ahead) * 60000).toISOString().slice(11, 16)}`;
}

// In milliseconds. The offset is that of the day before or of the day after, which differ when the clocks change.
export function startOfDay(date, index) {
  const midnight = Date.parse(date);
  const starts = [-DAY_MS, DAY_MS].map((away) => midnight - minutesAhead(midnight + away, index) * 60000);
  return Math.min(...starts.filter((start) => local(start, index).date >= date));
}
