// The board's pages, and who may use each. A page's module registers it, and board.js imports that module.

// A service without keys has no roles. Its one user has the role null.
export const READERS = [null, "contributor", "assessor", "subscriber", "operator", "auditor"];
export const WRITERS = [null, "contributor", "assessor", "operator"];
export const OVERSEERS = [null, "operator", "auditor"];

export const pages = new Map();

// `#/name/a/b` calls `open(holder, "a", "b")`. That may give back an object with any of these:
// `take(value)` for each live value, `redraw()` if the page would lose typed work by opening again, and `end()`.
// A page with a `label` is in the navigation, by `order`; Values is at 0. One without is `under` another's link.
// The roles in `firstFor` start on it when the address names no page.
export function registerPage(name, open, { roles = READERS, label = "", order = 50, under = name, firstFor = [] } = {}) {
  pages.set(name, { name, open, roles, label, order, under, firstFor });
}

export const pagesOf = (role) => [...pages.values()].filter((page) => page.roles.includes(role));
