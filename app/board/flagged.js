// The trades flagged for review.

import { entries } from "./explanation.js";
import { get } from "./feed.js";
import { OVERSEERS, registerPage } from "./pages.js";
import { element } from "./showing.js";

registerPage("flagged", flaggedPage, { roles: OVERSEERS, label: "Flagged", order: 40 });

async function flaggedPage(page) {
  const found = (await get("/v1/flagged")).reverse();
  page.append(
    element("h2", "title", "Flagged trades"),
    element("p", "faint", "Each was far from the market, and counts unless an operator excludes it at the desk."),
    found.length ? entries(found) : element("p", "", "No trade is flagged."),
  );
}
