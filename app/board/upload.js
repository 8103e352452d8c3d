// The upload page. Every change asks the service for a dry run, and only the Send button gives the feed anything.

import { get, upload } from "./feed.js";
import { registerPage, WRITERS } from "./pages.js";
import { differences, outlook, tiles } from "./preview.js";
import * as profiles from "./profiles.js";
import { readingControls } from "./reading.js";
import { button, byId, element, grouped, plural, sentence } from "./showing.js";

// Arrow keys change a list at each step, and typing changes a field at each letter.
const SETTLE_MS = 300;

registerPage("upload", uploadPage, { roles: WRITERS, label: "Upload", order: 30 });

async function uploadPage(page, receipt = "") {
  const described = await get("/v1/reading-options");
  page.append(byId("upload").content.cloneNode(true));
  const find = (selector) => page.querySelector(selector);
  const field = (name) => find(`[name=${name}]`);
  const [status, news] = [find(".sendbar p"), find("#profile-news")];
  const reading = readingControls(page, described, lookSoon);
  const query = () => [...reading.query(), ...(field("replaces").value.trim() ? [["replaces", field("replaces").value.trim()]] : [])];
  const say = (where, text, kind = "") => Object.assign(where, { className: kind, textContent: text });
  let [file, headings, timer, looking] = [null, null, null, new AbortController()];

  function lookSoon() {
    stopLooking();
    if (file) timer = setTimeout(look, SETTLE_MS);
    else reading.query();
  }

  function stopLooking() {
    clearTimeout(timer);
    looking.abort();
    looking = new AbortController();
    field("send").disabled = true;
    find(".findings").classList.toggle("working", Boolean(file));
  }

  async function look() {
    stopLooking();
    const { signal } = looking;
    const progress = (rows) => say(status, `Reading… ${plural(rows, "row")}`);
    say(status, "Reading…");
    const found = await upload(file, [...query(), ["dry_run", "true"]], progress, signal).catch((error) => error);
    if (signal.aborted) return;
    if (headings === null && recognise(found.columns ?? [])) return look();
    find(".findings").classList.remove("working");
    if (found.columns) reading.show(found.columns, found.first_rows ?? []);
    if (found instanceof Error) showRefusal(found);
    else showPreview(found);
  }

  // The first look at a file finds the profile that was saved for its headings.
  function recognise(columns) {
    headings = columns.some((each) => each.heading) ? JSON.stringify(columns.map((each) => each.heading).sort()) : "";
    const suiting = !reading.query().length && profiles.suiting(headings);
    if (suiting) useProfile(suiting, `Read with the profile “${suiting.name}”, which was saved for these headings.`);
    return suiting && suiting.query.length > 0;
  }

  function showRefusal(error) {
    const advice = error.status ? "On this page, use the lists of columns and the reading options." : "If the file has changed, choose it again.";
    const remedy = (error.columns || !error.status) && element("small", "", advice);
    const again = [undefined, 429, 503].includes(error.status) && button("Try again", look);
    find("#verdict").replaceChildren(Object.assign(element("p", "notice bad", sentence(error.message), remedy, again), { role: "alert" }));
    find("#outlook").replaceChildren();
    say(status, "It cannot be sent as it is.", "alarm");
  }

  function showPreview(preview) {
    const correct = () => ((field("replaces").value = preview.repeats), field("replaces").focus(), look());
    const warnings = preview.warnings.map((warning) => element("p", "notice", sentence(warning)));
    if (preview.repeats) warnings.at(-1).append(button("Yes, it corrects that file", correct));
    find("#verdict").replaceChildren(tiles(preview), ...(preview.replacement ? [differences(preview.replacement)] : []), ...warnings);
    find("#outlook").replaceChildren(...outlook(preview, described.fields));
    const isRefused = Boolean(field("replaces").value.trim()) && !preview.replacement;
    field("send").disabled = isRefused;
    field("send").textContent = preview.replacement ? "Send the correction" : "Send";
    if (isRefused) say(status, "It cannot replace that file as it is.", "alarm");
    else say(status, `${grouped(preview.counted)} of ${plural(preview.events, "row")} would count. Nothing has been sent.`);
  }

  async function send() {
    const controls = [...page.querySelectorAll(":is(input, select, textarea, button):enabled")];
    for (const each of controls) each.disabled = true;
    say(status, "Sending…");
    try {
      const { id } = await upload(file, query(), (rows) => say(status, `Sending… ${plural(rows, "row")}`));
      if (page.isConnected) location.assign(`#/receipt/${id}`);
    } catch (error) {
      say(status, sentence(error.message), "alarm");
      for (const each of controls) each.disabled = false;
      field("send").focus();
    }
  }

  function choose(chosen) {
    // Choices that were made for one file must not be applied to another unseen.
    if (file && chosen?.name !== file.name) useProfile(null, "");
    [file, headings] = [chosen, file && chosen?.name === file.name ? headings : null];
    find("#columns").hidden = true;
    for (const id of ["#verdict", "#outlook"]) find(id).replaceChildren();
    if (file) return look();
    stopLooking();
    say(status, "Choose a file.");
  }

  function useProfile(profile, message) {
    reading.use(profile?.query ?? []);
    listProfiles(profile?.name ?? "", message);
  }

  function listProfiles(chosen, message) {
    const names = profiles.all().map((each) => new Option(each.name, each.name));
    field("profile").replaceChildren(new Option("None", ""), ...names);
    field("profile").value = field("name").value = chosen;
    field("forget").disabled = !chosen;
    say(news, message);
  }

  const reporting = (act) => async (event) => {
    event.preventDefault();
    try {
      await act();
    } catch (error) {
      say(news, sentence(error.message), "alarm");
    }
  };

  field("file").onchange = () => choose(field("file").files[0]);
  // A browser reports no change when the same file is chosen again, though it may have been mended since.
  field("file").onclick = () => (field("file").value = "");
  field("file").oncancel = () => {
    const kept = new DataTransfer();
    if (file) kept.items.add(file);
    field("file").files = kept.files;
  };
  page.ondragover = (event) => event.preventDefault();
  page.ondrop = (event) => {
    event.preventDefault();
    if (event.dataTransfer.files.length !== 1 || field("file").disabled) return;
    field("file").files = event.dataTransfer.files;
    choose(field("file").files[0]);
  };
  field("replaces").value = receipt;
  field("replaces").oninput = lookSoon;
  field("send").onclick = send;
  field("profile").onchange = () => {
    reading.use(profiles.named(field("profile").value)?.query ?? []);
    field("name").value = field("profile").value;
    field("forget").disabled = !field("profile").value;
    say(news, "");
    lookSoon();
  };
  find("#keeping form").onsubmit = reporting(() => {
    const name = field("name").value.trim() || "profile";
    profiles.remember({ name, query: reading.query(), headings: headings || profiles.named(name)?.headings });
    listProfiles(name, `Saved “${name}” in this browser.`);
  });
  field("download").onclick = reporting(() => profiles.save(field("name").value.trim(), reading.query()));
  field("forget").onclick = reporting(() => {
    profiles.forget(field("profile").value);
    listProfiles("", "The profile is forgotten. Its choices stay until you leave this page.");
    field("name").focus();
  });
  field("load").onchange = reporting(async () => {
    const [toml] = field("load").files;
    const profile = { name: toml.name.replace(/\.toml$/i, "") || "profile", query: await profiles.load(toml).finally(() => (field("load").value = "")), headings };
    profiles.remember(profile);
    useProfile(profile, `Loaded “${profile.name}”.`);
    lookSoon();
  });
  listProfiles("", "");
  // Opening again would lose the file, and the events are shown as they will be stored, in UTC.
  return { end: stopLooking, redraw() {} };
}
