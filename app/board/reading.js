// The controls that say how a file is read: a list for each column, and the other options.

import { element, sentence } from "./showing.js";

const AUTOMATIC = "*";
const LABELS = { timezone: "Time zone", where: "Only rows where", decimal: "Decimal mark" };
const option = (value, label = value) => Object.assign(element("option", "", label), { value });
const group = (label, ...options) => Object.assign(element("optgroup", "", ...options), { label });

// `described` is the service's list of fields and options, so a new one needs no change here.
export function readingControls(page, described, onChange) {
  const [list, adding] = [page.querySelector(".columns"), page.querySelector("#columns form")];
  const names = Object.keys(described.options).filter((name) => !["column", "profile"].includes(name));
  const controls = new Map(names.map((name) => [name, control(name, described.choices[name])]));
  const choices = () => [option("", "set aside"), ...described.fields.map((field) => option(field))];
  // By heading or number.
  let mapped = new Map();
  let shown = null;

  for (const [name, input] of controls) {
    const hint = Object.assign(element("small", "", described.options[name]), { id: `about-${name}` });
    input.setAttribute("aria-describedby", hint.id);
    input.oninput = onChange;
    const label = element("label", "", LABELS[name] ?? sentence(name.replaceAll("_", " ")), input);
    page.querySelector("#reading .stack").append(element("div", "", label, hint));
  }
  adding.elements.field.append(...choices());
  adding.onsubmit = (event) => {
    event.preventDefault();
    mapped.set(adding.elements.heading.value.trim(), adding.elements.field.value);
    adding.reset();
    onChange();
  };

  function query() {
    const texts = (name, { value }) => (name === "where" ? value.split("\n") : [value]).map((text) => text.trim()).filter(Boolean);
    const options = [...controls].flatMap(([name, input]) => texts(name, input).map((text) => [name, text]));
    page.querySelector("#reading summary small").textContent = options.length ? `(${options.length} set)` : "";
    return [...options, ...[...mapped].map((pair) => ["column", pair.join("=")])];
  }

  function use(pairs) {
    const given = (wanted) => pairs.filter(([name]) => name === wanted).map(([, text]) => text);
    for (const [name, input] of controls) input.value = given(name).join("\n");
    mapped = new Map(given("column").map((text) => [text.slice(0, text.lastIndexOf("=")), text.slice(text.lastIndexOf("=") + 1)]));
  }

  // A heading still holds when tomorrow's columns come in another order. A number is for one that cannot be named.
  function keyOf({ number, heading }, columns) {
    const alike = (other) => other.trim().toLowerCase() === heading.trim().toLowerCase();
    const byHeading = heading && !/^\d+$/.test(heading) && columns.filter((each) => alike(each.heading)).length === 1;
    return byHeading && !mapped.has(String(number)) ? ([...mapped.keys()].find(alike) ?? heading) : String(number);
  }

  function item({ key, heading, number }) {
    const select = element("select", "", group("As the file shows", option(AUTOMATIC)), group("Your choice", ...choices()));
    select.onchange = () => (select.value === AUTOMATIC ? mapped.delete(key) : mapped.set(key, select.value), onChange());
    const name = element("span", "", element("small", "", number ? `${number} ` : ""), element("b", "", heading || `Column ${number}`));
    return element("li", "", element("label", "", name, select), element("small", "example"));
  }

  // The lists are kept while the columns are the same, so that the keyboard keeps its place.
  function show(columns, firstRows) {
    const listed = columns.map((column) => ({ ...column, key: keyOf(column, columns) }));
    const absent = [...mapped.keys()].filter((key) => !listed.some((column) => column.key === key));
    listed.push(...absent.map((key) => ({ key, heading: key, field: mapped.get(key), note: columns.length ? "not in this file" : "" })));
    const layout = JSON.stringify(listed.map(({ key, heading }) => [key, heading]));
    if (layout !== shown) list.replaceChildren(...listed.map(item));
    shown = layout;
    listed.forEach(({ key, field, note }, place) => {
      const [select, example] = list.children[place].querySelectorAll("select, .example");
      select.options[0].textContent = mapped.has(key) ? "automatic" : field || "not used";
      select.value = mapped.get(key) ?? AUTOMATIC;
      const examples = new Set(firstRows.map((row) => String(row.event[field] ?? "")).filter(Boolean));
      example.textContent = note || [...examples].slice(0, 3).join(", ");
      example.classList.toggle("note", Boolean(note));
      list.children[place].className = mapped.has(key) ? "chosen" : field ? "" : "unused";
    });
    page.querySelector("#columns").hidden = false;
  }

  return { query, use, show };
}

function control(name, choices) {
  if (choices) return element("select", "", option("", "as the file shows"), ...choices.map((each) => option(each)));
  return Object.assign(element(name === "where" ? "textarea" : "input"), { spellcheck: false, autocapitalize: "off" });
}
