// Every request that the page makes to `muse-agent web` (routes.py).

const TIMEOUT_MS = 4000;
const AWAY = "This page cannot reach 'muse-agent web'.";

// Throws an Error whose message can be shown as it is.
async function request(path, query, options = {}, timeoutMs = TIMEOUT_MS) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  const url = given.length ? `${path}?${new URLSearchParams(given)}` : path;
  const response = await fetch(url, { ...options, signal: AbortSignal.timeout(timeoutMs) }).catch(() => {
    throw new Error(AWAY);
  });
  if (response.ok) return response;
  if (response.status !== 401) throw new Error((await response.text()).trim());
  location.reload(); // The token has changed, and the server now answers with its login form.
  throw new Error("Log in again.");
}

// The JSON at `path`. Values of `query` that are null are left out.
export async function read(path, query = {}, timeoutMs = TIMEOUT_MS) {
  return (await request(path, query, {}, timeoutMs)).json();
}

export async function post(path, query, body = "", timeoutMs = TIMEOUT_MS) {
  await request(path, query, { method: "POST", body }, timeoutMs);
}

// Hands a command to the broker. Whether the agent obeyed shows in later snapshots.
export const send = (id, what, value) => post(`set/${what}`, { id }, String(value));

// Yields a snapshot, or null while the server is away, and then waits for `pauseMs()`.
// A page that nobody sees asks for nothing, unless `evenHidden()` says that it is still needed.
export async function* snapshots(pauseMs, evenHidden = () => false) {
  for (;;) {
    if (!document.hidden || evenHidden()) yield await read("snapshot").catch(() => null);
    await new Promise((resolve) => setTimeout(resolve, pauseMs()));
  }
}
