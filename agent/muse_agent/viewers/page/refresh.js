// Keeps a card of the history up to date, and asks the server no more often than that takes.

import { read } from "./server.js";

const TIMEOUT_MS = 10000;
const RETRY_MS = 3000;

export class Refresh {
  #dueMs = 0;
  #asked = 0;

  // `query()` says what to ask `path` for. `draw(answer)` returns the seconds until the next time.
  constructor(path, query, draw) {
    Object.assign(this, { path, query, draw });
  }

  ifDue() {
    if (performance.now() >= this.#dueMs) this.now();
  }

  soon() {
    this.#dueMs = 0;
  }

  async now() {
    const asked = ++this.#asked;
    this.#dueMs = performance.now() + TIMEOUT_MS;
    const answer = await read(this.path, this.query(), TIMEOUT_MS).catch(() => undefined);
    // An answer that a later question has overtaken is dropped.
    if (asked !== this.#asked) return;
    const wanted = this.#dueMs === 0;
    // The snapshot reports a server that is away and a history that cannot be read.
    const waitMs = answer === undefined ? RETRY_MS : 1000 * this.draw(answer);
    if (!wanted && asked === this.#asked) this.#dueMs = performance.now() + waitMs;
  }
}
