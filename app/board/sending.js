// Uploads, their receipts, and the trades flagged for review.

import { entries } from "./explanation.js";
import { download, get, lines, request } from "./feed.js";
import { button, byId, element, grouped, minute, table } from "./showing.js";

const LISTED = 200;

export function uploadPage(page) {
  page.append(byId("upload").content.cloneNode(true));
  const [form, progress] = [page.querySelector("form"), page.querySelector("[role=status]")];
  form.onsubmit = async (event) => {
    event.preventDefault();
    const { file, ...settings } = Object.fromEntries(new FormData(form));
    const query = new URLSearchParams([...Object.entries(settings).filter(([, given]) => given), ["progress", "true"]]);
    Object.assign(progress, { className: "", textContent: "Sending…" });
    form.querySelector("button").disabled = true;
    try {
      for await (const line of lines(await request(`/v1/events?${query}`, { method: "POST", body: file }))) {
        const { rows, id, detail } = JSON.parse(line);
        if (detail) throw new Error(detail);
        if (id) return location.assign(`#/receipt/${id}`);
        progress.textContent = `${grouped(rows)} rows done…`;
      }
      throw new Error("No receipt came. Send it again.");
    } catch (error) {
      Object.assign(progress, { className: "alarm", textContent: error.message });
    } finally {
      form.querySelector("button").disabled = false;
    }
  };
}

export async function receiptPage(page, id) {
  const path = `/v1/receipts/${encodeURIComponent(id)}`;
  const remarks = (row) => [row.reason, row.detail, row.far_from && `flagged for review, with the market at ${row.far_from}`];
  let timer;

  async function show() {
    const receipt = await get(path);
    const { counted, kept, duplicate, rejected, accepted } = receipt.outcomes;
    const only = receipt.events > LISTED && counted < receipt.events;
    const rows = await get(`${path}/rows?limit=${LISTED}${only ? "&outcome=kept,rejected,duplicate,accepted" : ""}`);
    const totals = { counted, "kept but not counted": kept, duplicate, rejected, "not yet applied": accepted, flagged: receipt.flagged };
    const ignored = receipt.ignored_columns.length ? [`Columns ignored: ${receipt.ignored_columns.join(", ")}`] : [];
    const summary = Object.entries(totals).filter(([, count]) => count).map(([kind, count]) => `${grouped(count)} ${kind}`);
    page.replaceChildren(
      element("h2", "title", `Receipt ${receipt.id}`),
      element("p", "faint", `Received ${minute(receipt.received)}${receipt.sender && ` from ${receipt.sender}`}`),
      Object.assign(element("p", rejected ? "alarm" : "", `${grouped(receipt.events)} row${receipt.events === 1 ? "" : "s"}: ${summary.join(", ")}`), { id: "totals" }),
      ...[...receipt.warnings, ...ignored].map((warning) => element("p", "", warning)),
      element("h3", "", receipt.events > LISTED ? `The first rows${only ? " that did not count" : ""}` : "Rows"),
      table(
        [
          ["Row", (row) => String(row.row), "number"],
          ["Outcome", (row) => row.outcome],
          ["Why", (row) => remarks(row).filter(Boolean).join(": ")],
          ["Id", (row) => row.id],
        ],
        rows,
      ),
      element("p", "", button("Download every row as CSV", () => download(`${path}/rows?format=csv`, `${receipt.id}.csv`))),
    );
    if (accepted && timer !== null) timer = setTimeout(() => show().catch(() => {}), 2000);
  }
  await show();
  return { end: () => (clearTimeout(timer), (timer = null)) };
}

export async function flaggedPage(page) {
  const found = (await get("/v1/flagged")).reverse();
  page.append(
    element("h2", "title", "Flagged trades"),
    element("p", "faint", "Each was far from the market, and counts unless an operator runs indexfeed exclude."),
    found.length ? entries(found) : element("p", "", "No trade is flagged."),
  );
}
