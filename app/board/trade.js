// One trade: the terms that stand, what has been said of it, and its amendment or cancellation.

import { caller, get, isReplay, now, upload } from "./feed.js";
import { OVERSEERS, registerPage, WRITERS } from "./pages.js";
import { why } from "./reasons.js";
import { button, cards, element, facts, field, grouped, link, table } from "./showing.js";
import { indexTaking, second, withOffset } from "./times.js";

const TERMS = {
  price: "Price",
  volume: "Volume",
  time: "Time",
  product: "Product",
  location: "Location",
  pipeline: "Pipeline",
  delivery: "Delivery",
  basis: "Basis",
  flags: "Flags",
  buyer: "Buyer",
  seller: "Seller",
};
const REQUIRED = ["price", "volume", "time"];
const HINTS = { time: "with its offset from UTC", delivery: "2024-05 or 2024-05-07", flags: "parted by commas" };
const EVENTS = { trade: "Reported", tick: "Reported", amend: "Amended", cancel: "Cancelled", exclude: "Excluded", reinstate: "Reinstated" };

registerPage("trade", tradePage, { roles: [...WRITERS, ...OVERSEERS], under: "submissions" });

export const isTrade = (event) => Boolean(event?.id) && ["trade", "amend", "tick", "cancel"].includes(event.type);
export const tradeLink = ({ contributor, product, id }) => link(`#/trade/${[contributor, product, id].map(encodeURIComponent).join("/")}`, id);

const typed = (terms, name) => (name === "time" ? withOffset(terms.time, indexTaking(terms)) : [terms[name] ?? []].flat().join(", "));

async function tradePage(page, contributor = "", product = "", id = "") {
  const read = () => get(`/v1/trade?${new URLSearchParams({ contributor, product, id })}`);
  const trade = await read();
  const [top, work, bottom] = [element("div"), element("div", "work"), element("div")];

  function redraw() {
    const { terms, cancelled, excluded } = trade;
    const shown = { ...terms, time: second(terms.time, indexTaking(terms)), volume: grouped(terms.volume), flags: terms.flags?.join(", ") };
    top.replaceChildren(
      element("h2", "title", `Trade ${id}`),
      cancelled ? element("p", "notice bad", "A cancellation of this trade stands. These were its last terms.") : "",
      excluded ? element("p", "notice bad", "An operator has excluded this trade. An amendment does not undo that.") : "",
      facts({ Contributor: terms.contributor, ...Object.fromEntries(Object.entries(TERMS).map(([name, label]) => [label, shown[name]])) }),
    );
    bottom.replaceChildren(element("h3", "", "What the feed has received"), Object.assign(cards(HISTORY, trade.entries), { id: "versions" }));
  }

  // Each step takes the place of the one before, and takes the focus.
  function step(...children) {
    work.replaceChildren(...children.filter(Boolean));
    work.querySelector("[tabindex='-1'], input, button").focus();
  }

  const choices = () =>
    element(
      "p",
      "actions",
      button(trade.cancelled ? "Restore with an amendment" : "Amend", () => step(amendment())),
      !trade.cancelled && button("Cancel this trade", () => step(cancellation())),
    );

  function form(heading, controls, label, onSubmit) {
    const alert = Object.assign(element("p", "alarm"), { role: "alert" });
    const actions = element("p", "actions", element("button", "primary", label), button("Leave it as it is", () => step(choices())));
    const made = element("form", "panel", element("h3", "", heading), ...controls, alert, actions);
    let busy = false;
    made.onsubmit = async (event) => {
      event.preventDefault();
      if (busy) return;
      busy = true;
      alert.replaceChildren();
      await onSubmit(made).catch((error) => alert.replaceChildren(error.reason ? why(error.reason, error.detail) : error.message));
      busy = false;
    };
    return made;
  }

  function amendment() {
    const editable = Object.keys(TERMS).filter((name) => name !== "product");
    const inputs = editable.map((name) => field(TERMS[name], { name, defaultValue: typed(trade.terms, name), required: REQUIRED.includes(name) }, HINTS[name]));
    return form("Amend this trade", [element("div", "fields", ...inputs)], "Review the amendment", async (made) => {
      const changed = editable.map((name) => made.elements[name]).filter((input) => input.value.trim() !== input.defaultValue.trim());
      if (!changed.length && !trade.cancelled) throw new Error("Nothing has been changed.");
      // What was not touched goes back exactly as it came, such as a time's fraction of a second.
      const changes = changed.map(({ name, value }) => [name, name === "flags" ? value.split(/[\s,]+/).filter(Boolean) : value.trim() || undefined]);
      const event = { ...trade.terms, ...Object.fromEntries(changes), type: "amend", sent_by: undefined };
      step(review(event, changed, await submit(event, [["dry_run", "true"]]), made));
    });
  }

  function review(event, changed, preview, earlier) {
    const [{ counts_in: periods, reason }] = preview.first_rows;
    const columns = [["Term", ({ name }) => TERMS[name]], ["Now", (input) => input.defaultValue || "–"], ["Amended", (input) => element("b", "", input.value.trim() || "–")]];
    const outlook = reason
      ? element("p", "notice", "On these terms it would not count. ", why(reason))
      : element("p", "notice plain", `On these terms it qualifies for ${periods.join(", ")}.`);
    const made = form("Check the amendment", [changed.length > 0 && table(columns, changed), outlook], "Send the amendment", () => send(event));
    made.querySelector(".primary").after(button("Edit", () => step(earlier)));
    made.querySelector("h3").tabIndex = -1;
    return made;
  }

  function cancellation() {
    const warning = element("p", "", "The trade will stop counting. If a value that holds it is final and can still be corrected, the feed corrects it.");
    const reason = element("div", "fields", field("Reason", { name: "reason", required: true, maxLength: 1000, pattern: ".*\\S.*" }));
    return form("Cancel this trade", [warning, reason], "Send the cancellation", (made) =>
      send({ type: "cancel", id, contributor: trade.terms.contributor, product: trade.terms.product, time: timeFor(trade), reason: made.elements.reason.value.trim() }),
    );
  }

  async function submit(event, query) {
    const versions = trade.entries.filter(({ event }) => !["exclude", "reinstate"].includes(event.type)).flatMap(({ event }) => event.version ?? []);
    const whole = { ...event, version: versions.length ? Math.max(...versions) + 1 : undefined, received: isReplay() ? timeFor(trade) : undefined };
    const answer = await upload(new Blob([JSON.stringify(whole)], { type: "application/json" }), query, () => {});
    if (answer.rejected) throw Object.assign(new Error(), answer.rejections[0]);
    return answer;
  }

  async function send(event) {
    // An amendment restates the whole trade, and so would undo a change that this page has not shown.
    if (JSON.stringify((await read()).entries) !== JSON.stringify(trade.entries)) {
      throw new Error("This trade has changed since the page was opened, so nothing more was sent. Reload the page to see it.");
    }
    const receipt = await submit(event, []);
    if (page.isConnected) location.assign(`#/receipt/${receipt.id}`);
  }

  redraw();
  if (WRITERS.includes(caller.role)) work.append(choices());
  page.append(top, work, bottom);
  return { redraw };
}

// The replay clock believes an event's own time of receipt, and what is received earlier displaces nothing.
function timeFor({ entries }) {
  const last = entries.map(({ received }) => received).reduce((a, b) => (Date.parse(b) >= Date.parse(a) ? b : a));
  return now() > Date.parse(last) ? new Date(now()).toISOString() : last;
}

const HISTORY = [
  ["Received", (entry) => second(entry.received, indexTaking(entry.event)), "period"],
  ["Event", ({ event }) => `${EVENTS[event.type]}${event.version === undefined ? "" : `, version ${event.version}`}`],
  ["Price", ({ event }) => event.price, "number"],
  ["Volume", ({ event }) => event.volume && grouped(event.volume), "number"],
  ["Reason given", ({ event }) => event.reason],
  ["On arrival", (entry) => why(entry.reason) ?? (entry.far_from ? `Counted, and flagged for review: the market was at ${entry.far_from}.` : "Accepted.")],
];
