// One period: its value, its chart, and how it came about.

import { chart } from "./chart.js";
import { caller, download, get } from "./feed.js";
import { indexLink } from "./indices.js";
import { registerPage } from "./pages.js";
import { why } from "./reasons.js";
import { badge, button, cards, element, facts, grouped, keepingFocus, link, note, pageOf, price, workings } from "./showing.js";
import { indexTaking, minute, periodName, second } from "./times.js";
import { isTrade, tradeLink } from "./trade.js";

const LISTED = 200;
const REFRESH_MS = 2000;

registerPage("value", explanationPage, { under: "" });

export const entries = (list, ...more) => entriesOf(undefined, list, ...more);

function entriesOf(index, list, ...more) {
  const about = ({ event }) =>
    [event.operator && event.contributor, !isTrade(event) && event.id, event.product, event.series, event.kind, event.date, event.location, event.delivery];
  const figure = ({ event }) => (event.type === "quote" ? `${event.bid ?? "–"} / ${event.offer ?? "–"}` : (event.price ?? event.value));
  const remarks = (entry) => [
    entry.late && `received ${minute(entry.received, index ?? indexTaking(entry.event))}`,
    entry.far_from && `flagged: ${entry.far_from === entry.event.price ? "another source reported the same deal" : `the market was at ${entry.far_from}`}`,
    entry.event.reason,
  ];
  return cards(
    [
      ["Time", ({ event }) => second(event.time, index ?? indexTaking(event)), "period"],
      ["Type", ({ event }) => event.type],
      ["Who", ({ event }) => event.operator ?? event.contributor],
      ["Price", figure, "number"],
      ["Volume", ({ event }) => event.volume && grouped(event.volume), "number"],
      ["What", (entry) => element("span", "", isTrade(entry.event) && tradeLink(entry.event), " ", about(entry).filter(Boolean).join(" "))],
      ["Note", (entry) => (entry.reason || remarks(entry).some(Boolean)) && element("span", "", why(entry.reason), remarks(entry).filter(Boolean).join("; "))],
      ...more,
    ],
    list,
  );
}

async function explanationPage(page, index, period, revision) {
  const path = `/v1/values/${encodeURIComponent(index)}/${period.split("/").map(encodeURIComponent).join("/")}`;
  const pinned = revision ? `revision=${encodeURIComponent(revision)}&` : "";
  const fetchBoth = () => Promise.all([get(`${path}/explain?${pinned}limit=${LISTED}`), get(`${path}/chart?${pinned}`)]);
  const first = await fetchBoth();
  const [top, rest, drawing] = [element("div"), element("div"), chart(first[0].value.unit, index)];
  const save = button("Download every input as CSV", () => download(`${path}/explain?${pinned}format=csv`, `${index}.csv`));
  page.append(top, drawing.holder, rest, caller.role === "subscriber" ? "" : element("p", "", save));

  function show([found, points]) {
    keepingFocus(page, () => {
      top.replaceChildren(...heading(found));
      rest.replaceChildren(...sections(found).flat().filter(Boolean));
    });
    drawing.show(points);
  }
  show(first);

  let changed = false;
  let busy = false;
  const timer = setInterval(async () => {
    if (!changed || busy) return;
    [changed, busy] = [false, true];
    await fetchBoth().then(show, () => (changed = true));
    busy = false;
  }, REFRESH_MS);
  return {
    take: (value) => (changed ||= value.index === index && value.period === period),
    end: () => (clearInterval(timer), drawing.end()),
  };
}

function heading({ value, name, method, methodology, evidence, reproduced, revisions }) {
  const superseded = value.id && revisions.at(-1).revision > value.revision;
  const figures = {
    Volume: grouped(value.volume),
    Trades: grouped(value.trades),
    Range: value.low && `${value.low} to ${value.high}`,
    Evidence: Object.entries(evidence).map(([kind, share]) => `${kind} ${share}%`).join(", "),
    Methodology: `${methodology} (${method})`,
    "Final at": minute(value.final_at, value.index),
    "Correctable until": minute(value.correctable_until, value.index),
  };
  const verdict = {
    true: "Worked out again from the journal, these inputs give the same figures.",
    false: "These inputs do not give the published figures again. Ask the administrator to run indexfeed verify.",
    null: "Not official: this value may still change.",
  };
  return [
    element("h2", "title", `${name || value.index}, ${periodName(value)}`),
    element("p", `headline ${value.status}`, price(value), ` ${value.unit} `, badge(value), " ", element("small", "", note(value))),
    superseded ? element("p", "alarm", "This revision has been superseded. ", link(pageOf(value), "See the latest.")) : "",
    element("p", reproduced === false ? "alarm" : "faint", verdict[reproduced], " ", workings(value)),
    facts(figures),
    element("p", "actions", indexLink("history", value.index, "History of this index"), indexLink("methodology", value.index, "Its methodology")),
  ];
}

function sections(found) {
  const reasons = Object.entries(found.left_out_total);
  const part = (id, title, total, list, summary) => [
    element("h3", "", `${title}: ${grouped(total)}`),
    ...(summary && list.length < total ? summary : []),
    list.length < total && element("p", "faint", list.length < LISTED ? `This key may see ${list.length || "none"} of them.` : `The first ${LISTED} are listed.`),
    list.length > 0 && Object.assign(entriesOf(found.value.index, list), { id }),
  ];
  const values = (title, list) => [
    element("h3", "", title),
    cards(
      [
        ["Value", (value) => link(pageOf(value, value.revision), value.id ?? `${value.index}/${value.period}`)],
        ["Price", (value) => element("span", value.status, price(value), " ", badge(value)), "period"],
        ["Note", note],
      ],
      list,
    ),
  ];
  const leftOut = reasons.reduce((sum, [, count]) => sum + count, 0);
  return [
    found.revisions.length > 1 && values("Revisions", found.revisions),
    found.built_on.length > 0 && values("Built on", found.built_on),
    found.acts.length > 0 && [element("h3", "", "Who did what"), Object.assign(entriesOf(found.value.index, found.acts), { id: "acts" })],
    part("left-out", "Left out", leftOut, found.left_out, reasons.map(([reason, count]) => element("p", "tally", `${grouped(count)} × `, why(reason)))),
    part("counted", "Counted", found.counted_total, found.counted),
  ];
}
