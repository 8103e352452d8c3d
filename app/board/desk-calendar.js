// The coming deadlines, day by day.

import { fromNow, someNames } from "./desk-words.js";
import { definitions, getPage, nameOf, now } from "./feed.js";
import { OVERSEERS, registerPage } from "./pages.js";
import { element } from "./showing.js";
import { DAY_MS, local } from "./times.js";
import { hasValues } from "./values.js";

// A period that closed this long ago may still be open to corrections.
const LOOK_BACK_MS = 10 * DAY_MS;
const INDICES_AT_A_TIME = 100;
const DEADLINES = { final_at: "Final", submit_until: "Late trades close", correctable_until: "Corrections close" };

registerPage("calendar", calendarPage, { roles: OVERSEERS, label: "Calendar", order: 42 });

const isIntraday = ({ interval }) => /[smh]$/.test(interval ?? "");

async function periodsDue(indices, days) {
  const [start, end] = [now() - LOOK_BACK_MS, now() + days * DAY_MS].map((time) => new Date(time).toISOString());
  const found = [];
  for (let first = 0; first < indices.length; first += INDICES_AT_A_TIME) {
    const index = indices.slice(first, first + INDICES_AT_A_TIME).join(",");
    for (let next = () => getPage(`/v1/calendar?${new URLSearchParams({ index, start, end, limit: 10000 })}`), items; next; ) {
      ({ items, next } = await next());
      found.push(...items);
    }
  }
  return found;
}

function deadlines(periods, days) {
  const each = periods.flatMap((due) => {
    // The later deadlines matter once a period has something to correct.
    const kinds = due.status ? Object.keys(DEADLINES) : ["final_at"];
    const isApart = (kind) => kind !== "submit_until" || ![due.final_at, due.correctable_until].includes(due[kind]);
    return kinds.filter(isApart).map((kind) => ({ ...due, kind, at: due[kind] }));
  });
  const coming = each.filter(({ at }) => Date.parse(at) > now() && Date.parse(at) < now() + days * DAY_MS);
  return coming.sort((a, b) => Date.parse(a.at) - Date.parse(b.at));
}

// One zone for the whole page, so that its days and times run in order.
function day([date, due]) {
  const heading = new Date(date).toLocaleDateString("en-GB", { weekday: "short", day: "numeric", month: "short", year: "numeric", timeZone: "UTC" });
  const rows = [...Map.groupBy(due, (each) => `${each.at} ${each.kind} ${each.waiting_for}`).entries()];
  return element("section", "day", element("h3", "", heading), element("ol", "", ...rows.map(([, together]) => row(together))));
}

function row(together) {
  const [{ at, kind, waiting_for }] = together;
  const { clock, zone } = local(at);
  const names = someNames(together.map(({ index, period }) => `${nameOf(index)}, ${period}`));
  const assumed = waiting_for && element("small", "doubtful", `Assumed, for want of ${waiting_for}`);
  return element("li", "", element("div", "", element("b", "", `${clock.slice(0, 5)} ${zone}`), element("small", "", fromNow(at))), element("div", "", element("span", `kind ${kind}`, DEADLINES[kind])), element("div", "names", names, assumed));
}

async function calendarPage(page) {
  const span = element("select", "", new Option("7 days", 7), new Option("31 days", 31, true, true), new Option("62 days", 62));
  const all = Object.assign(element("input"), { type: "checkbox" });
  const holder = element("div");
  let [listed, asked, timer] = [[], 0, null];

  async function read() {
    const [mine, days] = [++asked, Number(span.value)];
    listed = [...definitions.values()].filter((each) => !isIntraday(each) && (all.checked || hasValues(each.id))).map(({ id }) => id);
    const found = Number.isNaN(now()) ? [] : deadlines(await periodsDue(listed, days), days);
    if (mine !== asked) return;
    holder.replaceChildren(...(found.length ? [...Map.groupBy(found, ({ at }) => local(at).date)].map(day) : [element("p", "", "Nothing is due.")]));
  }
  const again = () => read().catch((error) => holder.replaceChildren(element("p", "alarm", error.message)));

  span.onchange = all.onchange = again;
  page.append(
    element("h2", "title", "Coming deadlines"),
    element("p", "faint", "Indices with periods shorter than a day are left out."),
    element("div", "controls", element("label", "", "The next", span), element("label", "", all, "Include indices with no values yet")),
    holder,
  );
  // The stream may still be telling which indices have values.
  const settle = () => (clearTimeout(timer), (timer = setTimeout(again, 300)));
  await read();
  const isNew = (index) => !listed.includes(index) && !isIntraday(definitions.get(index) ?? {});
  if ([...definitions.keys()].some((index) => hasValues(index) && isNew(index))) settle();
  return { take: ({ index }) => isNew(index) && (listed.push(index), settle()), redraw: again, end: () => clearTimeout(timer) };
}
