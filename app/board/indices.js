// The indices that a key may read, and each one's methodology.

import { definitions, download, get } from "./feed.js";
import { registerPage } from "./pages.js";
import { button, element, field, link } from "./showing.js";
import { byFamily, familyName } from "./values.js";

registerPage("indices", indicesPage, { label: "Indices", order: 10 });
registerPage("methodology", methodologyPage, { under: "indices" });

export const indexLink = (page, index, label) => link(`#/${page}/${encodeURIComponent(index)}`, label);

// What an index's own pages begin with.
export function indexHeading(index, current) {
  const { name, unit } = definitions.get(index) ?? {};
  const tab = (page, label) => Object.assign(indexLink(page, index, label), { ariaCurrent: page === current ? "page" : null });
  const tabs = element("nav", "tabs", tab("history", "History"), tab("methodology", "Methodology"));
  return [element("h2", "title", name || index), element("p", "faint subtitle", [index, unit].filter(Boolean).join(" · ")), Object.assign(tabs, { ariaLabel: "This index" })];
}

function indicesPage(page) {
  const search = field("Search the indices", { type: "search", placeholder: "wcs, gas, brent" });
  const [count, lists] = [Object.assign(element("p", "faint"), { role: "status" }), element("div")];
  const item = ({ id, name, unit }) => element("li", "", indexLink("history", id, name || id), element("small", "", [id, unit].filter(Boolean).join(" · ")));

  function draw() {
    const words = search.control.value.toLowerCase().split(/[\s,]+/);
    const found = byFamily().filter(({ id, name, family }) => words.every((word) => `${id} ${name} ${familyName(family)}`.toLowerCase().includes(word)));
    const families = [...new Set(found.map(({ family }) => family))];
    count.textContent = `${found.length} of ${definitions.size} indices. Each has its history, a download and its methodology.`;
    lists.replaceChildren(...families.flatMap((family) => [element("h3", "", familyName(family)), element("ul", "directory", ...found.filter((each) => each.family === family).map(item))]));
  }
  search.oninput = draw;
  draw();
  page.append(element("h2", "title", "Indices"), element("div", "fields", search), count, lists);
  return { redraw() {} };
}

async function methodologyPage(page, index) {
  const path = `/v1/indices/${encodeURIComponent(index)}/methodology`;
  const { sections } = await get(path);
  // The first section is headed by the index's name, as the page already is.
  const parts = sections.flatMap(({ heading, paragraphs }, place) => [place > 0 && element("h3", "", heading), ...paragraphs.map((text) => element("p", "", text))]);
  const save = button("Download as text", () => download(`${path}?format=text`, `${index}.txt`));
  page.append(...indexHeading(index, "methodology"), element("div", "prose", ...parts), element("p", "", save));
}
