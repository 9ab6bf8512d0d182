// The list of wearings (history/wearings.py), from which each can be opened or deleted.

import { Refresh } from "./refresh.js";
import { post } from "./server.js";
import { confirmed, dayAndClock, duration, element, labelColour, redraw, setText, words } from "./text.js";

// Deleting overwrites the data on the card, which takes a while for months of it.
const DELETE_TIMEOUT_MS = 120000;

function split(labelS, labels) {
  const spent = labelS.filter(([, seconds]) => seconds > 0);
  const parts = spent.map(([label, seconds]) => {
    const part = element("div", "", labelColour(label, labels));
    part.style.flexGrow = seconds;
    return part;
  });
  const key = spent.map(([label, seconds]) =>
    element("li", `${words(label)} ${duration(seconds)}`, labelColour(label, labels)),
  );
  return [element("div", "", "split", ...parts), element("ul", "", "legend", ...key)];
}

export class WearingsCard {
  // For each page that the visitor has turned, the start of its last wearing.
  #turned = [];
  #wearings = [];
  #control = false;

  constructor(card, id, labels, open, onDeleted) {
    Object.assign(this, { card, id, labels, open, onDeleted });
    const query = () => ({ id, before: this.#turned.at(-1) ?? null });
    this.refresh = new Refresh("wearings", query, (page) => this.#take(page));
    const turn = (turned) => {
      this.#turned = turned;
      this.refresh.now();
      card.scrollIntoView();
    };
    card.querySelector(".older").onclick = () => turn([...new Set([...this.#turned, this.#wearings.at(-1).start])]);
    card.querySelector(".newer").onclick = () => turn(this.#turned.slice(0, -1));
    card.querySelector(".delete-all").onclick = () => this.#delete("all", `every wearing and sitting of ${id}`);
  }

  configure({ control, stored: { ids, keep_days, problem } }) {
    this.#control = control;
    this.card.hidden = !ids.includes(this.id);
    this.card.querySelector(".delete-all").hidden = !control;
    const kept = keep_days
      ? `The history is kept for ${keep_days} ${keep_days > 1 ? "days" : "day"}.`
      : "The history is only in memory. To keep it, start 'muse-agent web' with --history FILE.";
    setText(this.card, ".kept", problem ? "" : kept);
  }

  #take({ wearings, more }) {
    if (!wearings.length && this.#turned.length) {
      this.#turned.pop();
      return 0;
    }
    this.#wearings = wearings;
    const build = () =>
      wearings.length ? wearings.map((one) => this.#item(one)) : [element("li", "None yet.", "muted")];
    redraw(this.card.querySelector("ol"), [wearings, this.#control], build);
    const [newer, older] = [".newer", ".older"].map((selector) => this.card.querySelector(selector));
    [newer.disabled, older.disabled] = [!this.#turned.length, !more];
    newer.parentNode.hidden = newer.disabled && older.disabled;
    return wearings.length ? 15 : 3;
  }

  #item({ start, end, in_progress, summary: { length_s, label_s, facts, models }, gestures }) {
    const when = dayAndClock(start);
    const made = Object.entries(gestures).map(([name, count]) => `${words(name).toLowerCase()} ${count}`);
    const all = made.length ? { ...facts, Gestures: made.join(", ") } : facts;
    const button = (text, className, onclick) =>
      Object.assign(element("button", text, className), { onclick, ariaLabel: `${text} the wearing of ${when}` });
    const buttons = [button("Open", "open", () => this.open(start, end))];
    if (this.#control) buttons.push(button("Delete", "delete", () => this.#delete(start, `the wearing of ${when}`)));
    const length = `${duration(length_s)}${in_progress ? " so far" : ""}`;
    return element(
      "li", "", "",
      element("header", "", "", element("h3", when), element("span", length)),
      ...split(label_s, this.labels),
      ...Object.entries(models).flatMap(([name, labelS]) => [
        element("p", `Model ${name}`, "part-of"),
        ...split(labelS, this.labels),
      ]),
      element("p", Object.entries(all).map(([name, text]) => `${name}: ${text}.`).join(" "), "muted"),
      element("div", "", "buttons", ...buttons),
    );
  }

  async #delete(wearing, what) {
    if (!(await confirmed(`Delete ${what} from this page's history? That cannot be undone.`, "Delete"))) return;
    setText(this.card, ".error", "");
    await post("history/delete", { id: this.id, wearing }, "", DELETE_TIMEOUT_MS).catch((error) => {
      setText(this.card, ".error", error.message);
      this.card.querySelector(".error").scrollIntoView({ block: "center" });
    });
    this.onDeleted();
  }
}
