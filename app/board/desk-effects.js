// What an act would do, and what an approver should read first.

import { deed, signed, why } from "./desk-words.js";
import { caller, nameOf } from "./feed.js";
import { cards, element, grouped, plural } from "./showing.js";
import { minute } from "./times.js";

const LISTED = 12;
const small = (text) => (text ? element("small", "", text) : "");
const figures = (of) => (of.trades || of.volume !== "0" ? `${grouped(of.volume)} in ${plural(of.trades, "trade")}` : "no trades");
export const remark = (tone, ...text) => element("p", `notice ${tone}`, ...text);

// `tried` is the answer of a dry run.
export function effects(tried) {
  const [row] = tried.rows;
  if (row.outcome === "rejected") return [remark("bad", `The feed would reject this. ${why(row)}`)];
  const moved = tried.values.length + tried.published.length + tried.settings.length;
  return [
    row.outcome === "kept" && remark("", `This would be recorded, but would not take effect by itself. ${why(row)}`),
    row.outcome === "accepted" && remark("", "This would wait for the replay clock."),
    tried.published.length > 0 && inPart(tried.published, published),
    tried.values.length > 0 && inPart([...tried.values].sort((a, b) => weight(b) - weight(a)), moves),
    !moved && element("p", "", "No value would move."),
  ].flat();
}

// Only for the order of the rows: what must be approved or corrected comes first.
const weight = (change) => 4 * change.needs_approval + 2 * Boolean(change.revision) + /[1-9]/.test(change.difference ?? "");

function inPart(items, draw) {
  const rest = items.slice(LISTED);
  return [draw(items.slice(0, LISTED)), rest.length > 0 && element("details", "", element("summary", "", `${rest.length} more`), draw(rest))];
}

function published(values) {
  const what = (value) => (value.revision > 1 ? `At once, as revision ${value.revision}, was ${value.previous_value}` : "At once, as the final");
  return cards(
    [
      ["Index", (value) => `${nameOf(value.index)}, ${value.period}`, "lead"],
      ["Value", (value) => element("b", "", value.value ?? "–"), "number"],
      ["Published", what],
    ],
    values,
  );
}

function moves(changes) {
  const worth = (estimate) => element("span", "", estimate?.value ?? "–", estimate ? small(figures(estimate)) : "");
  const notes = ({ index, before, after, revision, needs_approval }) => [
    revision > 0 && "A correction",
    needs_approval && "Needs approval",
    after?.waiting_for ? `Waits for ${after.waiting_for}` : before?.waiting_for && `No longer waits for ${before.waiting_for}`,
    before && after && before.final_at !== after.final_at && `Final at ${minute(after.final_at, index)}, not ${minute(before.final_at, index)}`,
  ];
  return cards(
    [
      ["Index", (change) => `${nameOf(change.index)}, ${change.period}`, "lead"],
      ["Now", (change) => worth(change.before), "number"],
      ["Would be", (change) => worth(change.after), "number"],
      ["Change", (change) => element("b", "", change.difference === null ? "–" : signed(change.difference)), "number"],
      ["Note", (change) => notes(change).filter(Boolean).join(". "), "whole"],
    ],
    changes,
  );
}

export function approvalCase({ waiting, published, touched_by, approved_by, refused_by, changes, changes_total }) {
  const tile = (label, value) => element("div", "", element("dt", "", label), element("dd", "", element("b", "", value.value ?? "–"), ` ${value.unit}`, small(figures(value))));
  const who = (entry) => entry.sent_by ?? entry.event.operator ?? entry.event.contributor;
  return [
    element("dl", "figures", published && tile(`Published, revision ${published.revision}`, published), tile("Waiting", waiting)),
    waiting.partial && remark("", `Partial: ${waiting.partial_reason}`),
    touched_by.length > 0 && element("p", "", "Touched by ", element("b", "", touched_by.join(", ")), ", who cannot approve it alone."),
    approved_by.length > 0 && element("p", "", `Approved so far by ${approved_by.join(", ")}.`),
    ...Object.entries(refused_by).map(([name, reason]) => remark("bad", `Refused by ${name}: ${reason}`)),
    element("h3", "", "What changed, and who changed it"),
    changes.length < changes_total && element("p", "faint", `The latest ${changes.length} of ${grouped(changes_total)}.`),
    changes.length === 0
      ? element("p", "", "No operator has acted on this period's own inputs.")
      : cards(
          [
            ["What", (entry) => element("span", "", deed(entry.event), small(entry.reason && `Not counted: ${why(entry)}`)), "lead"],
            ["Who", (entry) => (who(entry) === caller.name ? `${who(entry)} (you)` : who(entry))],
            ["When", (entry) => minute(entry.received, waiting.index), "period"],
            ["Reason", (entry) => entry.sent_because ?? entry.event.reason, "whole"],
          ],
          [...changes].reverse(),
        ),
  ];
}

export function catalogueCase({ proposed, approvals, effective_from, settings, affects }) {
  const text = (setting) => (setting === null ? "–" : typeof setting === "string" ? setting : JSON.stringify(setting));
  const columns = [
    ["Setting", (each) => `${each.section} ${each.name}: ${each.field || each.kind}`, "lead"],
    ["Now", (each) => text(each.before), "whole"],
    ["Would be", (each) => text(each.after), "whole"],
  ];
  return [
    element("p", "", `Proposed by ${proposed.operator || "the service's start-up"} at ${minute(proposed.time)}${proposed.reason && `: ${proposed.reason}`}`),
    approvals.length > 0 && element("p", "", `Approved so far by ${approvals.map((each) => each.operator).join(", ")}.`),
    effective_from && element("p", "", `It applies to periods that begin on or after ${effective_from}.`),
    affects.length > 0 && element("p", "", `It bears on ${affects.map(nameOf).join("; ")}.`),
    ...inPart(settings, (some) => cards(columns, some)),
  ];
}
