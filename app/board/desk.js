// The operator's first page: what needs a person now, soonest deadline first.

import * as acts from "./desk-acts.js";
import { mayAct, openAct } from "./desk-dialog.js";
import { fromNow, someNames, subject, words } from "./desk-words.js";
import { definitions, get, nameOf, now, status } from "./feed.js";
import { OVERSEERS, registerPage } from "./pages.js";
import { button, element, grouped, link, pageOf, plural } from "./showing.js";
import { minute } from "./times.js";
import { arrange, familyName } from "./values.js";

import "./desk-calendar.js";
import "./desk-log.js";

const REFRESH_MS = 3000;
const LISTED = 100;
// More pending values of one family than this would bury the other work, so they share a card.
const APART = 3;
const SOON_MS = 86400000;

registerPage("desk", deskPage, { roles: OVERSEERS, label: "Desk", order: -10, firstFor: ["operator"] });

const period = (value) => link(pageOf(value), `${nameOf(value.index)}, ${value.period}`);
const worth = (value) => (value.value === null ? "It has no figure yet." : `${value.value} ${value.unit}, from ${plural(value.trades, "trade")}.`);
const deadlineOf = (value) => (value.revision ? "Corrections close" : "Final due");
const verdicts = (act, about) => (mayAct() ? { Approve: act(about, "approve"), Refuse: act(about, "refuse") } : { Review: act(about) });

// For each kind of item: its label, and what its card says and offers.
const KINDS = {
  fault: ["Fault", ({ detail }) => ({
    title: "Values are held up",
    text: [element("div", "", detail), "This needs whoever runs the servers. The command indexfeed doctor says what to do."],
  })],
  approval: ["Approval", ({ value }) => ({
    title: period(value),
    text: [`${value.revision ? `A correction of revision ${value.revision}` : "The final"} waits for approval: ${worth(value)}`],
    deadline: deadlineOf(value),
    offers: verdicts(acts.signOff, value),
  })],
  pending: ["Pending", ({ value, family, count }) => (family ? {
    title: `${plural(count, "value")}: ${familyName(family)}`,
    text: ["The first is ", period(value), `, which waits for ${value.waiting_for}.`],
    deadline: deadlineOf(value),
  } : {
    title: period(value),
    text: [`${value.revision ? "A correction waits" : "It waits"} for ${value.waiting_for}. ${value.value === null ? "" : `So far: ${worth(value)}`}`],
    deadline: deadlineOf(value),
    offers: { Determine: acts.determine(value), "Send a reference": acts.reference(value) },
  })],
  flagged: ["Flagged", ({ entry: { event, far_from }, indices = [], after_final }) => {
    const figure = event.type === "quote" ? `${event.bid ?? "–"} / ${event.offer ?? "–"}` : (event.price ?? event.value);
    const doubt = far_from === event.price ? "Another source reported the same deal." : `The market was at ${far_from}.`;
    return {
      title: event.id || event.series ? subject(event) : `${event.contributor}'s ${event.product} ${event.type}`,
      text: [
        element("div", "", element("b", "", figure), ` ${words(event.volume && `× ${grouped(event.volume)}`, event.location && `at ${event.location},`, minute(event.time, indices[0]))}. ${doubt}`),
        indices.length > 0 && element("div", "faint names", "Counts in", someNames(indices.map(nameOf))),
      ],
      deadline: after_final ? "Corrections close" : "Final due",
      offers: acts.canBeRuledOn(event) ? { Exclude: acts.rule("exclude", event), Keep: acts.letStand(event) } : {},
    };
  }],
  nos: ["NOS date", ({ delivery, indices }) => ({
    title: `No NOS date for ${delivery} delivery`,
    text: [`${plural(indices.length, "index", "indices")} cannot be final without it.`, element("div", "faint", someNames(indices.map(nameOf)))],
    deadline: "Assumed close",
    offers: { "Set the date": acts.nosNotice(delivery) },
  })],
  silent: ["Silent", ({ contributor, last_heard }) => ({
    title: `Nothing from ${contributor} for over two index hours`,
    text: [`Last heard at ${minute(last_heard)}. Ask whether it has trades to send.`, mayAct() && element("div", "", link("#/upload", "Upload a file for it"))],
  })],
  catalogue: ["Catalogue", ({ change }) => ({
    title: change.affects.length ? `A change that bears on ${nameOf(change.affects[0])}${change.affects.length > 1 ? " and others" : ""}` : "A change of the catalogue",
    text: [`${change.proposed.operator || "The service's start-up"} proposes ${plural(change.settings.length, "change")}${change.proposed.reason && `: ${change.proposed.reason}`}`, element("div", "faint", change.id)],
    offers: verdicts(acts.signOffChange, change),
  })],
};

const familyOf = (item) => (item.kind === "pending" ? (definitions.get(item.value.index)?.family ?? "own") : null);

function gathered(items) {
  const families = Map.groupBy(items, familyOf);
  return items.flatMap((item) => {
    const family = familyOf(item);
    const alike = families.get(family);
    if (!family || alike.length <= APART) return item;
    return item === alike[0] ? { ...item, family, count: alike.length } : [];
  });
}

function card(item, number, onDone, onExpand) {
  const [label, describe] = KINDS[item.kind];
  const { title, text, deadline, offers = {} } = describe(item);
  const heading = Object.assign(element("h3", "", title), { id: `item-${number}` });
  const buttons = Object.entries(offers).filter(([, act]) => mayAct() || !act.verb).map(([name, act]) => {
    const made = button(name, () => openAct(act, onDone));
    made.setAttribute("aria-describedby", heading.id);
    return made;
  });
  if (item.family) buttons.push(button("List them", () => onExpand(item.family)));
  const due = item.due
    ? [element("small", "", deadline), Object.assign(element("time"), { dateTime: item.due }), element("small", "", minute(item.due, item.value?.index ?? item.indices?.[0]))]
    : [element("small", "", item.kind === "fault" ? "At once" : "No deadline")];
  const made = element("li", "", element("div", "what", element("span", "kind", label), heading, ...text), element("div", "due", ...due), element("div", "offers", ...buttons));
  made.dataset.kind = item.kind;
  return made;
}

async function deskPage(page) {
  const [list, filters, rest] = [element("ol", "queue"), element("div", "filters"), element("p", "faint")];
  const summary = Object.assign(element("p"), { role: "status" });
  const feed = await status();
  const others = {
    "Send a notice": acts.notice,
    "Send a reference": acts.reference,
    "Determine a value": acts.determine,
    "Exclude data": () => acts.ruleByName("exclude"),
    "Reinstate data": () => acts.ruleByName("reinstate"),
    ...(feed.clock === "replay" && { "Move the clock": acts.moveClock }),
  };
  const tools = element("section", "tools", element("h3", "", "Other acts"), ...Object.entries(others).map(([name, act]) => button(name, () => openAct(act(), refresh))));
  page.append(element("div", "desk", element("div", "", element("h2", "title", "What needs a person"), summary, filters, list, rest), mayAct() && tools));

  const chips = new Map(Object.keys(KINDS).map((kind) => [kind, button("", () => choose(only === kind ? null : kind))]));
  let [items, only, family, cards, made, asked] = [[], null, null, new Map(), 0, 0];

  function choose(kind, within = null) {
    [only, family] = [kind, within];
    draw();
  }

  function draw() {
    const counts = Map.groupBy(items, (item) => item.kind);
    if (!counts.has(only)) only = null;
    if (!only || !items.some((item) => familyOf(item) === family)) family = null;
    for (const [kind, chip] of chips) Object.assign(chip, { textContent: `${KINDS[kind][0]} ${counts.get(kind)?.length}`, ariaPressed: String(only === kind) });
    arrange(filters, counts.size > 1 || only ? [...chips].filter(([kind]) => counts.has(kind)).map(([, chip]) => chip) : []);
    const wanted = family ? items.filter((item) => familyOf(item) === family) : gathered(only ? counts.get(only) : items);
    const hadFocus = list.contains(document.activeElement);
    // A card that reads the same is kept, and with it the focus.
    const fresh = wanted.slice(0, LISTED).map((item) => card(item, made++, refresh, (within) => choose("pending", within)));
    cards = new Map(fresh.map((each) => [each.textContent, cards.get(each.textContent) ?? each]));
    arrange(list, [...cards.values()]);
    if (hadFocus && !list.contains(document.activeElement)) page.parentElement.focus({ preventScroll: true });
    for (const time of list.querySelectorAll("time")) {
      const left = Date.parse(time.dateTime) - now();
      time.textContent = fromNow(time.dateTime);
      time.closest("li").className = left <= 0 ? "overdue" : left < SOON_MS ? "soon" : "";
    }
    rest.textContent = wanted.length > LISTED ? `The first ${LISTED} of ${grouped(wanted.length)} are listed.` : "";
    say(items.length ? "faint" : "clear", items.length ? `${family ? `${familyName(family)}: ${plural(wanted.length, "pending value")}` : plural(items.length, "item")}, soonest deadline first.` : "Nothing needs a person now.");
  }

  function say(tone, text) {
    summary.className = tone;
    if (summary.textContent !== text) summary.textContent = text;
  }

  async function refresh() {
    const mine = ++asked;
    try {
      // The deadlines are told by the feed's clock, which an act may just have moved.
      const [found] = await Promise.all([get("/v1/work"), status()]);
      if (mine === asked) (items = found), draw();
    } catch (error) {
      say("alarm", `This list may be out of date: ${error.message}`);
    }
  }

  let timer;
  const poll = async () => (await refresh(), page.isConnected && (timer = setTimeout(poll, REFRESH_MS)));
  await poll();
  return { redraw: draw, end: () => clearTimeout(timer) };
}
