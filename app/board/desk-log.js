// Who did what, the latest first.

import { rule } from "./desk-acts.js";
import { mayAct, openAct } from "./desk-dialog.js";
import { deed, subject, why } from "./desk-words.js";
import { getPage } from "./feed.js";
import { OVERSEERS, registerPage } from "./pages.js";
import { button, cards, element, field, keepingFocus } from "./showing.js";
import { minute } from "./times.js";

const PAGE = 100;
const OUTCOMES = { counted: "Took effect", duplicate: "Already so", kept: "No effect by itself", rejected: "Rejected", accepted: "Waited for the clock" };

registerPage("log", logPage, { roles: OVERSEERS, label: "Log", order: 45 });

async function logPage(page) {
  const holder = element("div", "log");
  const operator = field("Operator", { type: "search" });
  const search = element("form", "fields", operator, element("button", "", "Show"));
  const older = button("Show older acts", () => read(next, acts));
  let [acts, next] = [[], null];
  const first = () => read(() => getPage(`/v1/acts?${new URLSearchParams({ limit: PAGE, operator: operator.control.value.trim() })}`), []);

  async function read(ask, newer) {
    try {
      const found = await ask();
      [acts, next] = [[...newer, ...found.items], found.next];
      keepingFocus(page, draw);
    } catch (error) {
      if (!holder.isConnected) throw error;
      holder.replaceChildren(element("p", "alarm", error.message));
    }
  }

  function draw() {
    // Only an exclusion that no later ruling has followed can be undone.
    const ruled = new Set();
    const standing = acts.filter(({ event }) => ["exclude", "reinstate"].includes(event.type) && !ruled.has(subject(event)) && ruled.add(subject(event)) && event.type === "exclude");
    const undo = (act) => mayAct() && standing.includes(act) && button("Reinstate", () => openAct(rule("reinstate", act.event), first));
    const columns = [
      ["What", (act) => deed(act.event), "lead"],
      ["Who", (act) => element("span", "", act.operator || "Nobody named", !act.proven && element("small", "", "name not proved"))],
      ["When", (act) => minute(act.received, act.event.index), "period"],
      ["Reason", (act) => act.event.reason, "whole"],
      ["Outcome", (act) => element("span", "", OUTCOMES[act.outcome], act.outcome === "kept" && element("small", "", why(act)), undo(act)), "whole"],
    ];
    holder.replaceChildren(acts.length ? cards(columns, acts) : element("p", "", "No act is recorded."));
    older.hidden = !next;
  }

  search.onsubmit = (event) => (event.preventDefault(), first());
  await first();
  page.append(element("h2", "title", "Who did what"), element("p", "faint", "Every operator's act, from the journal, the latest first."), search, holder, element("p", "", older));
  return { redraw: draw };
}
