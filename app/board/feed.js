// The service, as the board reaches it. The key goes in a header, never in a cookie or an address.

const SILENCE_MS = 15000;
let clock = { time: NaN, heard: null };

// The indices that this key may read, by id, and whom it names. Both are known before any page opens.
export const definitions = new Map();
export const nameOf = (index) => definitions.get(index)?.name || index;
export const caller = { name: null, role: null };

export const key = {
  get: () => sessionStorage.getItem("key"),
  set: (secret) => (secret ? sessionStorage.setItem("key", secret) : sessionStorage.removeItem("key")),
};

// The feed's time. This machine's clock only fills in between two answers.
export const now = () => clock.time + (clock.heard === null ? 0 : performance.now() - clock.heard);

export const isReplay = () => clock.heard === null;

export async function request(path, settings = {}) {
  const headers = { ...settings.headers, ...(key.get() && { Authorization: `Bearer ${key.get()}` }) };
  // Relative to the page, which a proxy may serve under a prefix.
  const response = await fetch(`.${path}`, { ...settings, headers });
  if (response.ok) return response;
  const { detail, columns } = await response.json().catch(() => ({ detail: `The service answered ${response.status}.` }));
  throw Object.assign(new Error(detail), { status: response.status, columns });
}

export const get = async (path, settings) => (await request(path, settings)).json();

// One page of a listing, and a function that gets the next if there is one.
export async function getPage(path) {
  const response = await request(path);
  const query = response.headers.get("Link")?.match(/<[^?>]*(\?[^>]*)>/)?.[1];
  return { items: await response.json(), next: query && (() => getPage(path.split("?")[0] + query)) };
}

export async function status() {
  const found = await get("/v1/status", { signal: AbortSignal.timeout(4000) });
  clock = { time: Date.parse(found.time), heard: found.clock === "wall" ? performance.now() : null };
  Object.assign(caller, { name: found.name, role: found.role });
  return found;
}

export async function readDefinitions() {
  for (const definition of await get("/v1/indices")) definitions.set(definition.id, definition);
}

export async function* lines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", read; !(read = await reader.read()).done; ) {
    const parts = (rest + read.value).split("\n");
    rest = parts.pop();
    yield* parts;
  }
}

// Gives the receipt or, of a dry run, the preview. `onRows` is told how many rows are done.
export async function upload(file, query, onRows, signal) {
  const path = `/v1/events?${new URLSearchParams([...query, ["progress", "true"]])}`;
  for await (const line of lines(await request(path, { method: "POST", body: file, signal }))) {
    const answer = JSON.parse(line);
    if (answer.error) throw Object.assign(new Error(answer.detail), { status: answer.status });
    if ("events" in answer) return answer;
    onRows(answer.rows);
  }
  throw new Error("No answer came. Send it again.");
}

// Until the stream ends or falls silent. EventSource cannot send a key.
// If nothing at all comes, a proxy may be holding the answer back until it ends, so short streams are tried instead.
export async function follow(onOpen, onValue) {
  let after;
  const onLine = (line) => {
    if (after === undefined) onOpen();
    after = line.startsWith("id: ") ? line.slice(4) : (after ?? "");
    if (line.startsWith("data: ")) onValue(JSON.parse(line.slice(6)));
  };
  try {
    await readStream({ snapshot: true }, onLine);
  } catch (error) {
    if (after !== undefined || error.name !== "AbortError") throw error;
    do await readStream({ seconds: 1, ...(after ? { after } : { snapshot: true }) }, onLine);
    while (after);
  }
}

async function readStream(query, onLine) {
  const silence = new AbortController();
  let heard = performance.now();
  const watch = setInterval(() => performance.now() - heard > SILENCE_MS && silence.abort(), 1000);
  try {
    const response = await request(`/v1/stream?${new URLSearchParams(query)}`, { signal: silence.signal });
    for await (const line of lines(response)) {
      heard = performance.now();
      onLine(line);
    }
  } finally {
    clearInterval(watch);
  }
}

export async function download(path, name) {
  // Without a byte order mark, Excel does not read CSV as UTF-8. Reading the text drops any that came with it.
  const response = await request(path);
  const href = URL.createObjectURL(name.endsWith(".csv") ? new Blob(["\ufeff", await response.text()]) : await response.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
