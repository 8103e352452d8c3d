// What a sender has sent: its submissions, and what became of each row of one.

import { caller, download, get, getPage } from "./feed.js";
import { OVERSEERS, registerPage, WRITERS } from "./pages.js";
import { differences } from "./preview.js";
import { why } from "./reasons.js";
import { button, cards, element, field, grouped, link, paged, plural } from "./showing.js";
import { indexTaking, minute, second } from "./times.js";
import { isTrade, tradeLink } from "./trade.js";

const ROWS = 100;
const OUTCOMES = { counted: "counted", kept: "kept but not counted", duplicate: "duplicate", rejected: "rejected", accepted: "not yet applied" };
const NOT_COUNTED = "kept,rejected,duplicate,accepted";
const roles = [...WRITERS, ...OVERSEERS];

registerPage("submissions", submissionsPage, { roles, label: "Submissions", order: 20 });
registerPage("receipt", receiptPage, { roles, under: "submissions" });

const outcome = (kind, text = OUTCOMES[kind]) => element("span", `outcome ${kind}`, text);
const totals = ({ outcomes }) => Object.keys(OUTCOMES).filter((kind) => outcomes[kind]).map((kind) => [kind, `${grouped(outcomes[kind])} ${OUTCOMES[kind]}`]);
const reasons = (receipt) => Object.entries(receipt.reasons).sort((a, b) => b[1] - a[1]);

async function submissionsPage(page) {
  const seesAll = OVERSEERS.includes(caller.role);
  const notes = (receipt) => [
    receipt.replaced && "Replaced by a corrected file.",
    receipt.replacement && "Corrects an earlier file.",
    receipt.flagged > 0 && `${plural(receipt.flagged, "trade")} flagged for review, as far from the market.`,
    ...reasons(receipt).slice(0, 2).map(([reason, count]) => why(reason, plural(count, "row"))),
  ].filter(Boolean);
  const columns = [
    ["Received", (receipt) => link(`#/receipt/${receipt.id}`, second(receipt.received)), "period"],
    ...(seesAll ? [["From", (receipt) => receipt.sender]] : []),
    ["Rows", (receipt) => grouped(receipt.events), "number"],
    ["Outcome", (receipt) => element("span", "outcomes", ...totals(receipt).flatMap((each) => [outcome(...each), " "]))],
    ["Notes", (receipt) => notes(receipt).length > 0 && element("div", "", ...notes(receipt).map((note) => element("div", "", note)))],
  ];
  const list = await paged(() => getPage("/v1/receipts"), (receipts) => cards(columns, receipts), "Nothing has been sent yet.");
  page.append(
    element("h2", "title", seesAll ? "Submissions" : "Your submissions"),
    element("p", "faint", "Files and events sent over HTTP, the latest first. Open one to see each row."),
    finder(seesAll),
    Object.assign(list, { id: "submissions" }),
  );
}

function finder(seesAll) {
  const names = { id: "Trade id", product: "Product", ...(seesAll && { contributor: "Contributor" }) };
  const form = element("form", "fields", ...Object.entries(names).map(([name, label]) => field(label, { name, required: true })), element("button", "", "Find the trade"));
  form.onsubmit = (event) => {
    event.preventDefault();
    const named = Object.fromEntries([...new FormData(form)].map(([name, text]) => [name, text.trim()]));
    location.assign(tradeLink({ contributor: caller.name, ...named }).href);
  };
  return form;
}

function rowColumns(heading) {
  const about = ({ type, product, series, location, delivery }) => [type !== "trade" && type, product, series, location, delivery].filter(Boolean).join(" ");
  const flag = (row) => row.far_from && element("div", "", `Flagged for review: the market was at ${row.far_from}.`);
  const reason = (row) => why(row.reason || (row.outcome === "duplicate" && "duplicate"), row.detail);
  return [
    [heading, (row) => String(row.row), "number"],
    ["Id", ({ id, event }) => (isTrade(event) ? tradeLink(event) : id), "id"],
    ["Time", ({ event }) => event && second(event.time, indexTaking(event)), "period"],
    ["What", ({ event }) => event && about(event), "what"],
    ["Price", ({ event }) => event?.price ?? event?.value, "number"],
    ["Volume", ({ event }) => event?.volume && grouped(event.volume), "number"],
    ["Outcome", (row) => outcome(row.outcome)],
    ["Why", (row) => (reason(row) || flag(row)) && element("div", "", reason(row), flag(row))],
  ];
}

async function receiptPage(page, id) {
  const path = `/v1/receipts/${encodeURIComponent(id)}`;
  const rowsOf = (heading, query) => paged(() => getPage(`${path}/rows?events=true&limit=${ROWS}&${query}`), (rows) => cards(rowColumns(heading), rows), "None.");
  const [summary, rows, withdrawn] = [element("div"), Object.assign(element("div"), { id: "rows" }), element("div")];
  const only = Object.assign(element("input"), { type: "checkbox" });
  let receipt = await get(path);
  let timer;

  async function showRows() {
    const wanted = only.checked;
    const found = await rowsOf("Row", wanted ? `outcome=${NOT_COUNTED}` : "").catch((error) => element("p", "alarm", error.message));
    if (wanted === only.checked) rows.replaceChildren(found);
  }

  async function show() {
    await showRows();
    if (Object.keys(receipt.withdrawals).length) {
      withdrawn.replaceChildren(element("h3", "", "Cancellations and other withdrawals"), await rowsOf("Earlier row", "withdrawals=true"));
    }
    summary.replaceChildren(...summaryOf(receipt));
    if (receipt.outcomes.accepted || receipt.withdrawals.accepted) lookAgain();
  }

  function lookAgain() {
    if (timer !== null) timer = setTimeout(() => get(path).then((found) => ((receipt = found), show())).catch(lookAgain), 2000);
  }

  only.checked = receipt.events > ROWS && receipt.outcomes.counted < receipt.events;
  only.onchange = showRows;
  await show();
  page.append(
    element("h2", "title", `Receipt ${receipt.id}`),
    summary,
    element(
      "p",
      "actions",
      WRITERS.includes(caller.role) && link(`#/upload/${receipt.id}`, "Correct this file"),
      button("Download every row as CSV", () => download(`${path}/rows?format=csv`, `${receipt.id}.csv`)),
    ),
    element("h3", "", "Rows"),
    element("p", "faint", "Each outcome is as of arrival. A trade's id leads to its present terms", WRITERS.includes(caller.role) && ", where you can amend or cancel it", "."),
    element("label", "choice", only, "Only rows that did not count"),
    rows,
    withdrawn,
  );
  return { end: () => (clearTimeout(timer), (timer = null)) };
}

function summaryOf(receipt) {
  const counts = [...totals(receipt).map(([, text]) => text), ...(receipt.flagged ? [`${grouped(receipt.flagged)} flagged`] : [])];
  return [
    element("p", "faint", `Received ${minute(receipt.received)}${receipt.sender && ` from ${receipt.sender}`}`),
    Object.assign(element("p", "", `${plural(receipt.events, "row")}: ${counts.join(", ")}`), { id: "totals" }),
    receipt.outcomes.rejected > 0 && element("p", "notice bad", "A rejected row counts nowhere, and cannot be amended. Mend it, and send it again."),
    ...(receipt.events > ROWS ? reasons(receipt) : []).map(([reason, count]) => element("p", "notice", why(reason, plural(count, "row")))),
    receipt.replacement && differences(receipt.replacement),
    ...receipt.warnings.map((warning) => element("p", "notice", warning)),
    receipt.ignored_columns.length > 0 && element("p", "", `Columns ignored: ${receipt.ignored_columns.join(", ")}`),
  ].filter(Boolean);
}
