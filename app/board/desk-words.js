// How the desk puts events, outcomes and deadlines into words.

import { nameOf, now } from "./feed.js";
import { REASONS } from "./reasons.js";
import { element, grouped } from "./showing.js";

export const words = (...parts) => parts.filter(Boolean).join(" ");
export const signed = (figure) => (/^-|^0(\.0*)?$/.test(figure) ? figure : `+${figure}`);

export const why = ({ reason, detail }) => words(REASONS.get(reason) ?? reason, detail && `(${detail})`);

export function subject(event) {
  if (event.series) return words(event.series, event.delivery, event.date && `of ${event.date}`, event.id);
  if (event.id) return `${event.contributor}'s ${event.product} trade ${event.id}`;
  if (event.quoted_at) return `${event.contributor}'s ${event.product} quote of ${event.quoted_at}`;
  if (event.assessed_at) return `${event.contributor}'s ${event.product} assessment of ${event.assessed_at}`;
  return words("all", event.product, `data from ${event.contributor}`);
}

const period = (event) => `${nameOf(event.index)}, ${event.period}`;
const terms = (event) => `${event.price} × ${grouped(event.volume)}`;
const atValue = (event) => event.value && `at ${event.value}`;
const DEEDS = {
  exclude: (event) => `Excluded ${subject(event)}`,
  reinstate: (event) => `Reinstated ${subject(event)}`,
  determination: (event) => `Determined ${period(event)} at ${event.value}`,
  approve: (event) => words("Approved", period(event), atValue(event)),
  refuse: (event) => (event.change ? `Refused catalogue change ${event.change}` : words("Refused", period(event), atValue(event))),
  notice: (event) =>
    event.kind === "nos"
      ? `Set the NOS date for ${event.delivery} to ${event.date}`
      : words(`Sent a ${event.kind} notice:`, event.calendar, event.term, event.location, event.date, event.last_date && `to ${event.last_date}`, event.at && `at ${event.at}`, event.delivery && `for ${event.delivery}`),
  reference: (event) => `Sent ${subject(event)} as ${event.value}`,
  catalogue: (event) => (event.approves ? `Approved catalogue change ${event.approves}` : "Changed the catalogue"),
  proposal: (event) => (event.approves ? `Approved catalogue change ${event.approves}` : "Proposed a change of the catalogue"),
  gap: (event) => `Accepted the loss of ${event.lost_input}`,
  trade: (event) => `Sent ${subject(event)} at ${terms(event)}`,
  amend: (event) => `Amended ${subject(event)} to ${terms(event)}`,
  cancel: (event) => `Cancelled ${subject(event)}`,
};

export const deed = (event) => DEEDS[event.type]?.(event) ?? words(`Sent a ${event.type}:`, event.product, event.delivery, event.price);

// Such as "in 2 d 3 h" or "12 min ago".
export function fromNow(time) {
  const left = Date.parse(time) - now();
  if (Number.isNaN(left)) return "";
  const minutes = Math.floor(Math.abs(left) / 60000);
  const [days, hours] = [Math.floor(minutes / 1440), Math.floor(minutes / 60) % 24];
  const span = days ? words(`${days} d`, hours && `${hours} h`) : words(hours && `${hours} h`, (minutes % 60 || !hours) && `${minutes % 60} min`);
  return !minutes ? "now" : left > 0 ? `in ${span}` : `${span} ago`;
}

// A few names, and the rest on request.
export function someNames(names, shown = 3) {
  if (names.length <= shown + 1) return element("div", "", names.join("; "));
  const summary = element("summary", "", `${names.slice(0, shown).join("; ")} and ${names.length - shown} more`);
  return element("details", "", summary, names.slice(shown).join("; "));
}
