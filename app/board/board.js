// Starts the board: the key, the connection, the pages and the keyboard.

import * as feed from "./feed.js";
import { pages, pagesOf } from "./pages.js";
import { byId, count, element, link, sentence } from "./showing.js";
import { minute, zoneChoice } from "./times.js";
import * as values from "./values.js";

// Each of these registers its pages.
import "./desk.js";
import "./explanation.js";
import "./flagged.js";
import "./history.js";
import "./indices.js";
import "./receipts.js";
import "./trade.js";
import "./upload.js";

// A quiet feed's clock moves once a minute.
const STALE_MS = 90000;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
let streaming = false;
let current = null;

async function route(event) {
  current?.end?.();
  current = null;
  const [, name = "", ...parts] = location.hash.split("/");
  const wanted = pages.get(name);
  const open = name && (wanted?.roles.includes(feed.caller.role) ? wanted.open : noSuchPage);
  for (const each of byId("pages").children) each.ariaCurrent = each.hash === `#/${wanted?.under ?? name}` ? "page" : null;
  document.title = "indexfeed";
  const page = element("div");
  byId("page").replaceChildren(page);
  byId("page").hidden = !open;
  byId("values").hidden = Boolean(open);
  if (!open) return event?.oldURL && values.focus(new URL(event.oldURL).hash);
  if (event?.target !== byId("zone")) byId("page").focus();
  try {
    const opened = await open(page, ...parts.map(decodeURIComponent));
    if (!page.isConnected) return opened?.end?.();
    current = opened;
    document.title = [page.querySelector("h2")?.textContent, "indexfeed"].filter(Boolean).join(" – ");
  } catch (error) {
    page.replaceChildren(element("h2", "title", "This page cannot be shown"), element("p", "alarm", sentence(error.message)));
    if ([undefined, 429, 503].includes(error.status) && error.name !== "URIError") setTimeout(() => page.isConnected && route(), 2000);
  }
}

function noSuchPage(page) {
  page.append(element("h2", "title", "There is no such page for this key"), element("p", "", link("#/", "See the values")));
}

function start() {
  const usable = pagesOf(feed.caller.role);
  const listed = [{ name: "", label: "Values", order: 0 }, ...usable.filter((page) => page.label)].sort((a, b) => a.order - b.order);
  byId("pages").replaceChildren(...listed.map(({ name, label }) => link(`#/${name}`, label)));
  const first = usable.find((page) => page.firstFor.includes(feed.caller.role));
  if (first && !location.hash) history.replaceState(null, "", `#/${first.name}`);
  keepFollowing();
  route();
  addEventListener("hashchange", route);
}

async function keepFollowing() {
  for (let again = false; ; again = true, await pause(1000)) {
    try {
      if (again) await feed.readDefinitions();
      await feed.follow(
        () => ((streaming = true), values.forget()),
        (value) => (values.take(value), current?.take?.(value)),
      );
    } catch (error) {
      if (error.status === 401) return;
    } finally {
      streaming = false;
    }
  }
}

function trouble(status) {
  if (!status || !streaming) return "Disconnected";
  if (!status.ready) return "The feed is recovering";
  const behind = status.clock === "wall" && !(feed.now() - Date.parse(status.calculated_to) < STALE_MS);
  return behind ? "The feed is behind" : "";
}

function showStatus(status) {
  if (status) {
    byId("simulated").hidden = !status.simulated;
    byId("clock").textContent = `${status.clock === "replay" ? "Replay clock" : "Time"}: ${status.time ? minute(status.time) : "not started"}`;
    Object.assign(byId("sign-out"), { hidden: !status.role, textContent: `Sign out ${status.name}` });
  }
  const problem = trouble(status);
  document.body.classList.toggle("stale", Boolean(problem));
  const text = problem ? `${problem}: these values may be out of date` : "Live";
  if (byId("connection").textContent !== text) byId("connection").textContent = text;
  document.querySelectorAll(".countdown").forEach(count);
}

function askForKey(error) {
  byId("sign-in").querySelector(".alarm").textContent = feed.key.get() ? error.message : "";
  feed.key.set(null);
  document.body.classList.add("locked");
  byId("connection").textContent = "";
  byId("locked").hidden = false;
  byId("sign-in").elements.key.focus();
}

async function run() {
  for (let started = false; ; await pause(1000)) {
    let status = null;
    try {
      status = await feed.status();
    } catch (error) {
      if (error.status === 401) return askForKey(error);
    }
    if (status?.role === "monitor") return askForKey(new Error("A monitor's key cannot read values."));
    if (status && !started && (started = await feed.readDefinitions().then(() => true, () => false))) {
      start();
      await pause(200);
    }
    showStatus(status);
  }
}

function useKey(secret) {
  feed.key.set(secret);
  location.reload();
}

byId("sign-in").onsubmit = (event) => (event.preventDefault(), useKey(event.target.elements.key.value.trim()));
byId("sign-out").onclick = () => (history.replaceState(null, "", location.pathname), useKey(null));
byId("zone").append(...Object.entries(zoneChoice.labels).map(([choice, label]) => new Option(label, choice)));
byId("zone").value = zoneChoice.get();
byId("zone").onchange = (event) => {
  zoneChoice.set(event.target.value);
  values.redraw();
  if (current?.redraw) current.redraw();
  else route(event);
};
byId("skip").onclick = () => (byId("values").hidden ? byId("page") : byId("filter")).focus();
byId("filter").oninput = values.draw;
addEventListener("keydown", (event) => {
  const typing = event.target.matches("input, select, textarea");
  if (event.altKey || event.ctrlKey || event.metaKey || event.target.closest("dialog, #zone")) return;
  if (byId("values").hidden) return event.key === "Escape" && !typing && !event.target.closest("form") && location.assign("#/");
  const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (step) values.move(step);
  else if (event.key === "/" && !typing) byId("filter").focus();
  else return;
  event.preventDefault();
});
run();
