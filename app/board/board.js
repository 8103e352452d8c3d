// Prices stay the strings that the feed sent, and all text goes in as text, never as markup.

const OFFICIAL_SHOWN = 12;
// In the order shown, after any family that is not listed.
const FAMILIES = {
  own: "Your own indices",
  "ice-crude": "Crude indices (ICE NGX methodology)",
  gas: "Natural gas (NGX methodology)",
  rro: "Alberta power (NGX RRO methodology)",
  brent: "Brent (ICE Brent Index methodology)",
  icis: "Closing assessments (ICIS methodology)",
  "ngx-crude": "Older crude indices (NGX methodology)",
  published: "Averages of published prices",
  wap: "WAP indicators (for contributors; they settle nothing)",
};

const byId = (id) => document.getElementById(id);
const definitions = new Map();
const periodsOf = new Map(); // index id -> period -> latest value
let official = [];
let streaming = false;
let drawing = false;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const minute = (time) => `${time.slice(0, 10)} ${time.slice(11, 16)} UTC`;
const grouped = (digits) => digits.replace(/^\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
const nameOf = (value) => definitions.get(value.index)?.name || value.index;
const isMonth = (period) => period.length === "2024-05".length;
const badge = (value) => element("span", "status", value.status);
const price = (value) => element("span", "price", value.value ?? "–");

function parts({ details }) {
  if (details?.points) {
    const reached = details.points.filter((point) => point.state !== "to come");
    return reached.map(({ time, state, value }) => `${time} ${value ?? "–"}${state === "forming" ? " (forming)" : ""}`).join(", ");
  }
  if (details?.qualifying_minutes) {
    return `Post ${details.post_price ?? "–"} × ${details.post_volume} MWh, ${details.qualifying_minutes} min; traded ${details.traded_volume} MWh`;
  }
  return details?.evidence ? `From ${details.evidence}` : "";
}

function note(value) {
  if (value.waiting_for) return `Waiting for ${value.waiting_for}`;
  if (value.status === "corrected") return `Revision ${value.revision}, was ${value.previous_value}: ${value.reason}`;
  if (value.status === "indicative") return `Final at ${minute(value.final_at)}`;
  return `Published ${minute(value.as_of)}${value.basis === "trades" ? "" : `; basis: ${value.basis}`}`;
}

function row(value) {
  const made = element(
    "tr",
    value.status,
    element("td", "", nameOf(value)),
    element("td", "", value.period),
    element("td", "number", price(value), " ", element("small", "", value.unit)),
    element("td", "", badge(value)),
    element("td", "number wide", grouped(value.volume)),
    element("td", "number wide", String(value.trades)),
    element("td", "wide", note(value), element("div", "", parts(value))),
  );
  made.dataset.index = value.index;
  made.dataset.period = value.period;
  return made;
}

function draw() {
  drawing = false;
  const words = byId("filter").value.toLowerCase().split(/[\s,]+/);
  const sections = new Map();
  const place = ({ family }) => Object.keys(FAMILIES).indexOf(family);
  for (const { id, family } of [...definitions.values()].sort((a, b) => place(a) - place(b))) {
    for (const value of periodsOf.get(id)?.values() ?? []) {
      const text = `${id} ${nameOf(value)} ${value.period} ${value.status}`.toLowerCase();
      if (!words.every((word) => text.includes(word))) continue;
      if (!sections.has(family)) {
        sections.set(family, byId("family").content.cloneNode(true));
        sections.get(family).querySelector("h2").textContent = Object.hasOwn(FAMILIES, family) ? FAMILIES[family] : family;
      }
      sections.get(family).querySelector("tbody").append(row(value));
    }
  }
  byId("families").replaceChildren(...sections.values());
  byId("empty").hidden = periodsOf.size > 0;
  byId("official").replaceChildren(
    ...official.map((value) =>
      element("li", value.status, badge(value), ` ${nameOf(value)} ${value.period} `, price(value),
        element("small", "", note(value)))),
  );
}

function drawSoon() {
  if (!drawing) setTimeout(draw, 100);
  drawing = true;
}

function take(value) {
  const periods = periodsOf.get(value.index) ?? new Map();
  const held = periods.get(value.period);
  // A correction that is waiting for an input leaves the official value standing.
  periods.set(value.period, held?.id && !value.id ? { ...held, waiting_for: value.waiting_for } : value);
  // Months and days differ in length. Show the last two months, and the last day or interval.
  const newestFirst = [...periods].sort(([a], [b]) => a.length - b.length || (a < b ? 1 : -1));
  const shown = ([period], place) =>
    newestFirst.slice(0, place).filter(([other]) => other.length === period.length).length < (isMonth(period) ? 2 : 1);
  periodsOf.set(value.index, new Map(newestFirst.filter(shown)));
  if (value.id && !value.indicator && !official.some((other) => other.id === value.id)) {
    official = [...official, value].sort((a, b) => Date.parse(b.as_of) - Date.parse(a.as_of)).slice(0, OFFICIAL_SHOWN);
  }
  if (!definitions.has(value.index)) definitions.set(value.index, { id: value.index, family: "own" });
  drawSoon();
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(4000) });
  if (!response.ok) throw new Error(`${path} answered ${response.status}`);
  return response.json();
}

async function connect() {
  try {
    for (const definition of await get("/v1/indices")) definitions.set(definition.id, definition);
  } catch {
    setTimeout(connect, 1000);
    return;
  }
  const stream = new EventSource("/v1/stream?snapshot=true");
  stream.onopen = () => {
    streaming = true;
    periodsOf.clear();
    official = [];
    drawSoon();
  };
  stream.onmessage = (message) => take(JSON.parse(message.data));
  stream.onerror = () => {
    streaming = false;
    stream.close();
    setTimeout(connect, 1000);
  };
}

async function showStatus() {
  const status = await get("/v1/status").catch(() => null);
  if (status) {
    byId("simulated").hidden = !status.simulated;
    byId("clock").textContent = `${status.clock === "replay" ? "Replay clock" : "Time"}: ${status.time ? minute(status.time) : "not started"}`;
  }
  const trouble = !status || !streaming ? "Disconnected" : status.ready ? "" : "The feed is recovering";
  document.body.classList.toggle("stale", Boolean(trouble));
  byId("connection").textContent = trouble ? `${trouble}: these values may be out of date` : "Live";
  setTimeout(showStatus, 1000);
}

byId("filter").addEventListener("input", draw);
connect().then(() => setTimeout(showStatus, 200));
