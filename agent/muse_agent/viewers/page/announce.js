// What a screen reader says: gestures at once, and the rest when it has held for a while.
// The quick answer changes too often to be read out.

import { element, words } from "./text.js";

const STEADY_MS = 2000;
const KEPT = 5;

function say(text) {
  const log = document.getElementById("announcer");
  log.append(element("p", text));
  if (log.children.length > KEPT) log.firstChild.remove();
}

export class Announcer {
  #text = null;
  #sinceMs = 0;
  #said = null;
  #gestures = null;

  update(view, withId) {
    const prefix = withId ? `${view.id}: ` : "";
    const answering = view.tone === "answer" || view.tone === "unsure";
    const now = answering ? words(view.facts["Settled state"] ?? null) : view.headline;
    const text = [`${prefix}${now}.`, view.warning, ...view.unheard].join(" ").trim();
    if (text !== this.#text) [this.#text, this.#sinceMs] = [text, performance.now()];
    if (text !== this.#said && performance.now() - this.#sinceMs >= STEADY_MS) say((this.#said = text));
    const keys = view.gestures.map(({ name, sample }) => `${name} ${sample}`);
    view.gestures.forEach(({ name }, i) => {
      if (this.#gestures?.includes(keys[i]) === false) say(`${prefix}${words(name)}.`);
    });
    this.#gestures = keys;
  }
}
