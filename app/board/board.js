// Starts the board: the key, the connection, the pages and the keyboard.

import { explanationPage } from "./explanation.js";
import * as feed from "./feed.js";
import { flaggedPage, receiptPage } from "./sending.js";
import { byId, count, element, minute } from "./showing.js";
import { uploadPage } from "./upload.js";
import * as values from "./values.js";

const PAGES = { value: explanationPage, upload: uploadPage, receipt: receiptPage, flagged: flaggedPage };
// A quiet feed's clock moves once a minute.
const STALE_MS = 90000;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
let streaming = false;
let current = null;

async function route(event) {
  current?.end?.();
  current = null;
  const [, name, ...parts] = location.hash.split("/");
  const open = Object.hasOwn(PAGES, name) && PAGES[name];
  const page = element("div");
  byId("page").replaceChildren(page);
  byId("page").hidden = !open;
  byId("values").hidden = Boolean(open);
  if (!open) return event && values.focus(new URL(event.oldURL).hash);
  byId("page").focus();
  try {
    const opened = await open(page, ...parts.map(decodeURIComponent));
    if (page.isConnected) current = opened;
    else opened?.end?.();
  } catch (error) {
    page.replaceChildren(element("p", "alarm", error.message));
    if ([undefined, 503].includes(error.status) && error.name !== "URIError") setTimeout(() => page.isConnected && route(), 2000);
  }
}

async function keepFollowing() {
  for (; ; await pause(1000)) {
    try {
      for (const definition of await feed.get("/v1/indices")) values.definitions.set(definition.id, definition);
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
    byId("to-upload").hidden = ![null, "contributor", "assessor", "operator"].includes(status.role);
    byId("to-flagged").hidden = ![null, "operator", "auditor"].includes(status.role);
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
  byId("sign-in").hidden = false;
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
    if (status && !started) {
      started = true;
      keepFollowing();
      route();
      addEventListener("hashchange", route);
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
byId("sign-out").onclick = () => useKey(null);
byId("filter").oninput = values.draw;
addEventListener("keydown", (event) => {
  const typing = event.target.matches("input, select, textarea");
  if (event.altKey || event.ctrlKey || event.metaKey) return;
  if (byId("values").hidden) return event.key === "Escape" && !typing && location.assign("#/");
  const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (step) values.move(step);
  else if (event.key === "/" && !typing) byId("filter").focus();
  else return;
  event.preventDefault();
});
run();
