// Receipts, and the trades flagged for review.

import { entries } from "./explanation.js";
import { download, get } from "./feed.js";
import { OVERSEERS, registerPage, WRITERS } from "./pages.js";
import { differences } from "./preview.js";
import { button, element, grouped, link, table } from "./showing.js";
import { minute } from "./times.js";

const LISTED = 200;

registerPage("receipt", receiptPage, { roles: [...WRITERS, ...OVERSEERS] });
registerPage("flagged", flaggedPage, { roles: OVERSEERS, label: "Flagged", order: 40 });

async function receiptPage(page, id) {
  const path = `/v1/receipts/${encodeURIComponent(id)}`;
  const remarks = (row) => [row.reason, row.detail, row.far_from && `flagged for review, with the market at ${row.far_from}`];
  const outcomes = (heading, rows) =>
    table(
      [
        [heading, (row) => String(row.row), "number"],
        ["Outcome", (row) => row.outcome],
        ["Why", (row) => remarks(row).filter(Boolean).join(": ")],
        ["Id", (row) => row.id],
      ],
      rows,
    );
  let timer;

  async function show() {
    const receipt = await get(path);
    const { counted, kept, duplicate, rejected, accepted } = receipt.outcomes;
    const only = receipt.events > LISTED && counted < receipt.events;
    const rows = await get(`${path}/rows?limit=${LISTED}${only ? "&outcome=kept,rejected,duplicate,accepted" : ""}`);
    const withdrawn = Object.keys(receipt.withdrawals).length ? await get(`${path}/rows?limit=${LISTED}&withdrawals=true`) : [];
    const totals = { counted, "kept but not counted": kept, duplicate, rejected, "not yet applied": accepted, flagged: receipt.flagged };
    const ignored = receipt.ignored_columns.length ? [`Columns ignored: ${receipt.ignored_columns.join(", ")}`] : [];
    const summary = Object.entries(totals).filter(([, count]) => count).map(([kind, count]) => `${grouped(count)} ${kind}`);
    page.replaceChildren(
      element("h2", "title", `Receipt ${receipt.id}`),
      element("p", "faint", `Received ${minute(receipt.received)}${receipt.sender && ` from ${receipt.sender}`}`),
      Object.assign(element("p", rejected ? "alarm" : "", `${grouped(receipt.events)} row${receipt.events === 1 ? "" : "s"}: ${summary.join(", ")}`), { id: "totals" }),
      ...(receipt.replacement ? [differences(receipt.replacement)] : []),
      ...receipt.warnings.map((warning) => element("p", "notice", warning)),
      ...ignored.map((columns) => element("p", "", columns)),
      element("p", "", link(`#/upload/${receipt.id}`, "Correct this file")),
      element("h3", "", receipt.events > LISTED ? `The first rows${only ? " that did not count" : ""}` : "Rows"),
      outcomes("Row", rows),
      ...(withdrawn.length ? [element("h3", "", "Cancellations and other withdrawals"), outcomes("Earlier row", withdrawn)] : []),
      element("p", "", button("Download every row as CSV", () => download(`${path}/rows?format=csv`, `${receipt.id}.csv`))),
    );
    if ((accepted || receipt.withdrawals.accepted) && timer !== null) timer = setTimeout(() => show().catch(() => {}), 2000);
  }
  await show();
  return { end: () => (clearTimeout(timer), (timer = null)) };
}

async function flaggedPage(page) {
  const found = (await get("/v1/flagged")).reverse();
  page.append(
    element("h2", "title", "Flagged trades"),
    element("p", "faint", "Each was far from the market, and counts unless an operator runs indexfeed exclude."),
    found.length ? entries(found) : element("p", "", "No trade is flagged."),
  );
}
