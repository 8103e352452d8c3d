// An index's official values: for each period, the revision that now stands.

import { historyChart } from "./chart.js";
import { download, getPage, now } from "./feed.js";
import { indexHeading } from "./indices.js";
import { registerPage } from "./pages.js";
import { badge, button, element, field, grouped, keepingFocus, link, note, paged, pageOf, plural, price, table } from "./showing.js";
import { DAY_MS, isInterval, local, periodName, startOfDay } from "./times.js";

const [AT_FIRST, MOST, ROWS] = [1000, 10000, 50];
const SETTLE_MS = 1000;

registerPage("history", historyPage, { under: "indices" });

async function historyPage(page, index) {
  const [from, to] = [field("From", { type: "date" }), field("To", { type: "date" })];
  const [status, results] = [Object.assign(element("p", "faint"), { role: "status" }), element("div")];
  const all = `/v1/values?${new URLSearchParams({ index, official: true })}`;
  let [charts, range, standing, asked, timer] = [[], "", new Map(), 0, null];
  let first = await getPage(`${all}&limit=${AT_FIRST}`);

  // An interval belongs to a day in the zone in which it is shown. Other periods are named by their dates.
  function chosenRange() {
    const [start, end] = [from.control.value, to.control.value];
    const byTime = first.items.some(({ period }) => isInterval(period));
    const dayAfter = end && new Date(Date.parse(end) + DAY_MS).toISOString().slice(0, 10);
    const bounds = {
      from: start && (byTime ? new Date(startOfDay(start, index)).toISOString() : start),
      to: end && (byTime ? new Date(startOfDay(dayAfter, index) - 1000).toISOString() : end),
    };
    return Object.entries(bounds).map(([name, bound]) => (bound ? `&${name}=${bound}` : "")).join("");
  }

  async function load(given, rowsShown = ROWS) {
    const turn = ++asked;
    const found = given ?? (await getPage(`${all}${range}&limit=${MOST}`).catch((error) => error));
    if (turn !== asked) return;
    for (const each of charts.splice(0)) each.end();
    if (found instanceof Error) {
      results.replaceChildren();
      return Object.assign(status, { className: "alarm", textContent: found.message });
    }
    if (!first.items.length) first = found;
    standing = new Map(found.items.map((value) => [value.period, value.revision]));
    Object.assign(status, { className: found.next ? "notice" : "faint", textContent: summary(found, range) });
    const drawn = await Promise.all(byKindOfPeriod(found.items).map((values) => section(values, rowsShown)));
    keepingFocus(results, () => results.replaceChildren(...drawn));
  }

  async function section(values, rowsShown) {
    const chart = historyChart(values);
    charts.push(chart);
    const latestFirst = values.toReversed();
    const rows = (start, end) => ({ items: latestFirst.slice(start, end), next: end < values.length && (() => rows(end, end + ROWS)) });
    return element("section", "history", chart.holder, await paged(() => rows(0, rowsShown), (some) => marked(table(COLUMNS, some), some)));
  }

  const choose = () => ((range = chosenRange()), load());
  const save = button("Download as CSV", () =>
    download(`${all}${chosenRange()}&format=csv`, `${index}.csv`).catch((error) => Object.assign(status, { className: "alarm", textContent: error.message })),
  );
  const form = element("form", "fields dates", from, to, element("button", "", "Show"), save);
  form.onsubmit = (event) => (event.preventDefault(), choose());
  page.append(...indexHeading(index, "history"), form, status, results);
  if (first.next && now()) {
    // A long history opens on its end: as long a time before now as its first page covers.
    const length = Date.parse(first.items.at(-1).final_at) - Date.parse(first.items[0].final_at);
    from.control.value = local(now() - length, index).date;
    await choose();
  } else await load(first.next ? undefined : first);

  return {
    redraw: choose,
    take(value) {
      if (value.index !== index || value.revision <= (standing.get(value.period) ?? 0) || !value.id || timer) return;
      timer = setTimeout(() => {
        timer = null;
        load(undefined, Math.max(ROWS, results.querySelectorAll(".scrolls tbody tr").length));
      }, SETTLE_MS);
    },
    end: () => (asked++, clearTimeout(timer), charts.forEach((each) => each.end())),
  };
}

function summary({ items, next }, range) {
  if (!items.length) return range ? "There is no official value between these dates." : "This index has no official value yet.";
  if (next) return `Only the first ${grouped(MOST)} periods are shown. Choose closer dates, or download them all.`;
  const corrected = items.filter((value) => value.status === "corrected").length;
  return `${plural(items.length, "period")}, ${corrected ? grouped(corrected) : "none"} corrected. Each shows the official value that now stands.`;
}

// An index may have both days and months, which do not belong on one line.
function byKindOfPeriod(values) {
  const kind = ({ period }) => period.replace(/\d/g, "0");
  const inTime = values.toSorted((a, b) => Date.parse(a.final_at) - Date.parse(b.final_at));
  return [...new Set(values.map(kind))].map((each) => inTime.filter((value) => kind(value) === each));
}

function marked(made, values) {
  made.querySelectorAll("tbody tr").forEach((row, place) => (row.className = values[place].status));
  return made;
}

const isRemarkable = (value) => value.status === "corrected" || value.partial || value.backfilled;
const COLUMNS = [
  ["Period", (value) => element("div", "", link(pageOf(value), periodName(value)), isRemarkable(value) && element("small", "narrow", note(value)))],
  ["Value", price, "number"],
  ["Status", badge],
  ["Volume", (value) => grouped(value.volume), "number wide"],
  ["Trades", (value) => grouped(value.trades), "number wide"],
  ["Note", note, "wide faint"],
];
