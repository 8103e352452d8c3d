// Profiles that this browser remembers. The service turns them into TOML and back, so they are the command line's too.

import { download, get } from "./feed.js";

const STORED = "profiles-1";

// Each has a name, the upload route's parameters as pairs, and the headings of the file that it was made for.
export function all() {
  try {
    return JSON.parse(localStorage.getItem(STORED)).filter((each) => typeof each.name === "string" && Array.isArray(each.query));
  } catch {
    return [];
  }
}

export const named = (name) => all().find((each) => each.name === name);
export const suiting = (headings) => headings && all().find((each) => each.headings === headings);
export const forget = (name) => store(others(name));
export const remember = (profile) => store([profile, ...others(profile.name)]);
export const save = (name, query) => download(`/v1/profile?${new URLSearchParams(query)}`, `${name || "profile"}.toml`);

export async function load(file) {
  const options = await get("/v1/profile/options", { method: "POST", body: file });
  return Object.entries(options).flatMap(([name, given]) => [given].flat().map((text) => [name, text]));
}

const others = (name) => all().filter((each) => each.name !== name);
const store = (profiles) => localStorage.setItem(STORED, JSON.stringify(profiles));
