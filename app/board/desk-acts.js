// Each act that the desk offers, in the form that `openAct` takes.

import { approvalCase, catalogueCase } from "./desk-effects.js";
import { subject } from "./desk-words.js";
import { definitions, get, nameOf } from "./feed.js";
import { sentence } from "./showing.js";

const CHANGES_LISTED = 50;
const FIGURE = { pattern: "\\s*[\\-+]?\\d+(\\.\\d+)?\\s*", title: "A number such as -13.25" };
const DAY = { pattern: "\\s*\\d{4}-\\d\\d-\\d\\d\\s*", title: "A date such as 2024-04-16", placeholder: "YYYY-MM-DD" };
const HOUR = { pattern: "\\s*\\d\\d:\\d\\d\\s*", title: "A time such as 12:00", placeholder: "HH:MM" };
const NOTICES = {
  nos: "NOS date",
  holiday: "Holiday",
  "business-day": "Business day, in place of a holiday",
  close: "Early or late close",
  "sampling-time": "Moved sampling time",
  "weekend-product": "Gas weekend product",
  "bid-week": "Gas Bid Week",
};

const inCatalogue = (...fields) => [...new Set([...definitions.values()].flatMap((each) => fields.flatMap((name) => each[name] ?? [])))].filter(Boolean).sort();
const forKinds = (...kinds) => (event) => kinds.includes(event.kind);

// The fields by which a ruling names this event, which is market data or an earlier ruling.
function naming({ type, time, contributor, id, product, location, delivery, series, date, quoted_at, assessed_at }) {
  if (series) return { series, ...(id && type !== "reference" ? { id } : { date, delivery }) };
  if (id) return { contributor, id, product };
  const at = { quote: { quoted_at: time }, assessment: { assessed_at: time } }[type] ?? { quoted_at, assessed_at };
  return { contributor, product, location, delivery, ...at };
}

// Nothing names a tick without an id, and a ruling that tried would hit its whole contributor.
export const canBeRuledOn = (event) => Boolean(event.id || event.series || ["quote", "assessment"].includes(event.type));

export function rule(type, on) {
  const event = { type, ...naming(on) };
  return { title: `${sentence(type)} ${subject(event)}`, verb: sentence(type), event };
}

export const letStand = (on) => ({
  ...rule("reinstate", on),
  title: `Keep ${subject(naming(on))}`,
  about: "It goes on counting, and leaves the desk. The journal records your decision as a reinstatement.",
  verb: "Keep it",
});

export function ruleByName(type) {
  const of = (...scopes) => (event) => scopes.includes(event.scope);
  return {
    title: `${sentence(type)} a trade, a reference or a contributor`,
    verb: sentence(type),
    event: { type },
    fields: [
      { name: "scope", label: "What", unsent: true, choices: { one: "One trade, quote or assessment", reference: "One reference", all: "All of a contributor's data" } },
      { name: "contributor", label: "Contributor", suggestions: inCatalogue("contributors", "assessors"), when: of("one", "all") },
      { name: "product", label: "Product", suggestions: inCatalogue("product", "products"), when: of("one") },
      { name: "id", label: "Trade id", when: of("one") },
      { name: "series", label: "Series", when: of("reference") },
      { name: "date", label: "Date", ...DAY, optional: true, when: of("reference") },
      { name: "delivery", label: "Delivery month", placeholder: "YYYY-MM", optional: true, when: of("reference") },
    ],
  };
}

export function determine(value) {
  const figure = { name: "value", label: value ? `Value, in ${value.unit}` : "Value", ...FIGURE };
  const which = [{ name: "index", label: "Index", suggestions: [...definitions.keys()] }, { name: "period", label: "Period", placeholder: "2024-05" }];
  return {
    title: value ? `Determine ${nameOf(value.index)}, ${value.period}` : "Determine a value",
    about: "A determination is your own figure for a period whose input is missing. It never overrides a complete value.",
    verb: "Determine",
    event: { type: "determination", index: value?.index, period: value?.period },
    fields: value ? [figure] : [...which, figure],
  };
}

export const nosNotice = (delivery) => ({
  title: `Set the NOS date for ${delivery} delivery`,
  about: "The Notice of Shipment date ends the month's trading. It lies in the month before delivery.",
  verb: "Send the notice",
  event: { type: "notice", kind: "nos", delivery },
  fields: [{ name: "date", label: "NOS date", ...DAY }],
});

export const notice = () => ({
  title: "Send a notice",
  verb: "Send the notice",
  event: { type: "notice" },
  fields: [
    { name: "kind", label: "Kind", choices: NOTICES },
    { name: "delivery", label: "Delivery", hint: "2024-05, or days", when: forKinds("nos", "bid-week", "weekend-product") },
    { name: "calendar", label: "Calendar", suggestions: inCatalogue("calendar"), when: forKinds("holiday", "business-day", "close", "sampling-time") },
    { name: "date", label: "Date", ...DAY },
    { name: "last_date", label: "Last date", ...DAY, when: forKinds("bid-week") },
    { name: "usual", label: "Usual local time", ...HOUR, when: forKinds("sampling-time") },
    { name: "at", label: "New local time", ...HOUR, when: forKinds("close", "sampling-time") },
    { name: "term", label: "Indices", choices: { "same-day": "Same Day", "day-ahead": "Day Ahead" }, when: forKinds("weekend-product") },
    { name: "location", label: "Hub", optional: true, when: forKinds("weekend-product") },
  ],
});

export const reference = (value) => ({
  title: "Send a reference",
  about: value ? `${nameOf(value.index)}, ${value.period} waits for ${value.waiting_for}.` : "A reference is another publisher's figure, such as a settlement price.",
  verb: "Send the reference",
  event: { type: "reference" },
  fields: [
    { name: "series", label: "Series", placeholder: "settlement.wti" },
    { name: "value", label: "Value", ...FIGURE },
    { name: "date", label: "Date", ...DAY, optional: true, hint: "or a delivery month, or both" },
    { name: "delivery", label: "Delivery month", placeholder: "YYYY-MM", optional: true },
  ],
});

export const moveClock = () => ({
  title: "Move the replay clock",
  about: "Every period that is due by then closes. The clock cannot be moved back.",
  verb: "Move the clock",
  needsReason: false,
  event: { type: "clock" },
  fields: [{ name: "time", label: "To", hint: "with Z or an offset", placeholder: "2024-04-15T15:05-06:00" }],
});

// `type` is approve or refuse. Without it, the case is only shown.
export const signOff = ({ index, period }, type) => ({
  title: `${sentence(type ?? "review")} ${nameOf(index)}, ${period}`,
  verb: type && sentence(type),
  event: { type, index, period },
  async load() {
    const path = [index, ...period.split("/")].map(encodeURIComponent).join("/");
    const found = await get(`/v1/values/${path}/approval?limit=${CHANGES_LISTED}`);
    const { value, volume, trades } = found.waiting;
    return { parts: approvalCase(found), event: { value, volume, trades } };
  },
});

export const signOffChange = ({ id }, type) => ({
  title: `${sentence(type ?? "review")} a change of the catalogue`,
  about: `Its id is ${id}.`,
  verb: type && sentence(type),
  async load() {
    const found = await get(`/v1/catalogue/changes/${encodeURIComponent(id)}`);
    if (!found.approval) throw new Error(`That change no longer waits: it was ${found.status}.`);
    return { parts: catalogueCase(found), event: type === "approve" ? found.approval : { type, change: id } };
  },
});
