// One act, from its fields to its outcome. Nothing is sent until the operator has seen what it would change.

import { effects, remark } from "./desk-effects.js";
import { deed, why } from "./desk-words.js";
import { caller, get, status } from "./feed.js";
import { button, byId, element, field } from "./showing.js";

const CHECKED_NAMES = ["contributor", "product", "location", "series"];
// For an act on a replay clock that has not started.
const LONG_AGO = "1971-01-01T00:00:00Z";
const PATIENCE_MS = 20000;
const fill = (holder, parts) => holder.replaceChildren(...parts.filter(Boolean));
const post = (path, events) => get(path, { method: "POST", body: events.map((event) => JSON.stringify(event)).join("\n") });

export const mayAct = () => [null, "operator"].includes(caller.role);

// `choices` are all that may be chosen, by value; `suggestions` are only offered.
function question({ name, label, hint, choices, suggestions, optional, value, when, unsent, ...settings }) {
  const made = field(label, { required: !optional, pattern: optional ? ".*" : ".*\\S.*", value: value ?? "", ...settings }, hint ?? (optional && "optional"));
  if (choices) made.control.replaceWith(element("select", "", ...Object.entries(choices).map(([choice, text]) => new Option(text, choice))));
  if (suggestions) {
    made.append(Object.assign(element("datalist", "", ...suggestions.map((each) => new Option("", each))), { id: `known-${name}` }));
    made.control.setAttribute("list", `known-${name}`);
  }
  return { name, input: made.control, made, when, unsent };
}

// An act has a `title`, the `verb` of its button, and the `event` as far as it is known. It may have:
// `fields`, of which one with `when` is asked only while that holds, and one that is `unsent` only steers others;
// `about`, a sentence; and `load()`, which gives `{ parts, event }` to show and to add. Without a `verb` it is only for reading.
export async function openAct(act, onDone) {
  const asked = (act.fields ?? []).map(question);
  const operator = caller.role === null && question({ name: "operator", label: "Your name", hint: "this service has no keys", value: sessionStorage.getItem("operator") });
  const reason = question({ name: "reason", label: "Reason", hint: "kept in the journal", maxLength: 500, spellcheck: true });
  const title = Object.assign(element("h2", "", act.title), { id: "act-title", tabIndex: -1 });
  const [background, outlook] = [element("div"), Object.assign(element("div", "outlook"), { tabIndex: -1 })];
  const news = Object.assign(element("div"), { role: "status" });
  const [submit, close] = [element("button", "primary"), button(act.verb ? "Cancel" : "Close", () => dialog.close())];
  const inputs = element("div", "fields", ...asked.map((each) => each.made));
  const signature = element("div", "fields signature", operator?.made, act.needsReason !== false && reason.made);
  const acting = act.verb ? [inputs, outlook, signature] : [];
  const form = element("form", "", title, act.about && element("p", "faint", act.about), background, ...acting, news, element("div", "actions", close, act.verb && submit));
  const dialog = element("dialog", "act", form);
  dialog.setAttribute("aria-labelledby", title.id);
  let loaded = {};
  // The event whose effects are on show, as JSON.
  let seen = null;
  let busy = false;

  function compose() {
    const event = { ...act.event, ...loaded };
    for (const { name, input, made, when } of asked) {
      made.hidden = input.disabled = Boolean(when) && !when(event);
      if (!made.hidden && input.value.trim()) event[name] = input.value.trim();
    }
    for (const { name } of asked.filter((each) => each.unsent)) delete event[name];
    return { ...event, ...(operator && { operator: operator.input.value.trim() }) };
  }

  function refresh() {
    if (seen !== JSON.stringify(compose())) [seen, outlook.textContent] = [null, ""];
    submit.textContent = seen ? act.verb : "Show what would change";
    submit.ariaDisabled = String(busy);
    // The reason can wait until the operator has seen the effect.
    reason.input.required = Boolean(seen);
  }

  async function work(saying, job) {
    busy = true;
    fill(news, [element("p", "faint", saying)]);
    refresh();
    try {
      fill(news, (await job()) ?? []);
    } catch (error) {
      fill(news, [remark("bad", error.message)]);
    }
    busy = false;
    refresh();
  }

  async function preview() {
    const event = compose();
    const tried = await post("/v1/dry-run", [complete(event, "A dry run", await status())]);
    fill(outlook, [element("h3", "", "What would change"), ...(await strangeNames(event, asked)), ...effects(tried)]);
    if (tried.rows[0].outcome === "rejected") return [...outlook.children].slice(1);
    seen = JSON.stringify(event);
  }

  async function confirm() {
    if (operator) sessionStorage.setItem("operator", operator.input.value.trim());
    const event = compose();
    const row = await send(event, reason.input.value.trim());
    for (const part of [inputs, signature, background, outlook, submit]) part.hidden = true;
    close.textContent = "Close";
    close.focus();
    onDone?.();
    return [outcome(event, row)];
  }

  form.oninput = refresh;
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (busy || submit.hidden) return;
    if (seen) return work("Sending…", confirm);
    await work("Working out what would change…", preview);
    if (seen) outlook.focus();
  };
  dialog.onclose = () => {
    dialog.remove();
    onDone?.();
    if (document.activeElement === document.body) byId("page").focus();
  };
  byId("page").firstElementChild.append(dialog);
  refresh();
  dialog.showModal();
  (asked.find(({ input }) => !input.value && !input.disabled)?.input ?? title).focus();
  if (act.load) {
    let failed = true;
    await work("Reading the journal…", async () => {
      const { parts, event } = await act.load();
      fill(background, parts);
      [loaded, failed] = [event, false];
    });
    // Without the figures, an approval would be of whatever happened to be waiting.
    if (failed) return void (submit.hidden = signature.hidden = true);
  }
  if (act.verb && !asked.length && (!operator || operator.input.value)) await work("Working out what would change…", preview);
}

// An act bears the feed's time. Under the replay clock, this machine's would keep it waiting.
function complete({ operator, ...event }, reason, { time }) {
  const signed = event.type === "reference" ? { contributor: operator } : { operator };
  // The type stays first: only an event that begins as a catalogue may be as long as one.
  return { ...event, time: event.time ?? time ?? LONG_AGO, ...signed, reason };
}

async function strangeNames(event, asked) {
  const typed = CHECKED_NAMES.filter((name) => event[name] && asked.some((each) => each.name === name));
  const unknown = typed.length ? await get(`/v1/unknown-names?${new URLSearchParams(typed.map((name) => [name, event[name]]))}`) : [];
  return unknown.map(({ field, name, nearest }) => remark("bad", `The feed has never heard of the ${field} “${name}”.${nearest ? ` Did you mean “${nearest}”?` : ""}`));
}

async function send(event, reason) {
  const feed = await status();
  // An approval takes effect when the clock next ticks, which a replay clock does only when it is told to.
  const tick = feed.clock === "replay" && feed.time && event.type !== "clock" ? [{ type: "clock", time: feed.time }] : [];
  const receipt = await post("/v1/events", [complete(event, reason, feed), ...tick]).catch((error) => {
    throw error.status < 500 ? error : new Error("No answer came, so this may or may not have been recorded. Look in the log before you send it again.");
  });
  for (const until = performance.now() + PATIENCE_MS; performance.now() < until; await new Promise((resolve) => setTimeout(resolve, 200))) {
    const [row] = await get(`/v1/receipts/${encodeURIComponent(receipt.id)}/rows`).catch(() => []);
    if (row && row.outcome !== "accepted") return row;
  }
  return { outcome: "accepted" };
}

function outcome(event, row) {
  const what = event.type === "clock" ? `Moved the clock to ${event.time}` : deed(event);
  const [tone, verdict, more] = {
    counted: ["done", "Done.", ""],
    duplicate: ["done", "Recorded.", "That was already so, and no value moves."],
    accepted: ["", "Recorded, and not yet applied.", "The log will show its outcome."],
    kept: ["", "Recorded, but it has not taken effect.", row.reason && why(row)],
    rejected: ["bad", "Rejected.", row.reason && why(row)],
  }[row.outcome];
  return remark(tone, element("b", "", verdict), row.outcome === "rejected" ? " " : ` ${what}. `, more);
}
