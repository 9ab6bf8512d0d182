// Starts, follows and stops a feedback sitting. The agent runs it, and goes on without this page.

import { keepAwake } from "./awake.js";
import { send } from "./server.js";
import { confirmed, setText } from "./text.js";
import { Tone } from "./tone.js";

const ANSWER_MS = 5000;
// The agent's last messages of a sitting come on several topics, a moment apart.
const SETTLE_MS = 1500;
const REASONS = {
  warming_up: "Collecting the first seconds of signal.",
  no_contact: "The ear electrodes do not touch. The tone is silent until they do.",
  artifact: "Movement or muscle is hiding the signal. The tone is silent until it passes.",
  gap: "Some signal was lost. The tone is silent until it is back.",
};
const LOST = "No signal is reaching this page, so the tone is silent.";
const IF_LOCKED = "the sitting goes on and is saved, but the phone may silence the tone and the bell.";
const SCREEN_HELD = `The screen stays on. If you lock it or leave this page, ${IF_LOCKED}`;
const SCREEN_FREE = `This browser may let the screen lock, so set its timeout longer than the sitting. If it locks, ${IF_LOCKED}`;
const NO_ANSWER = "The agent did not answer. The broker must let this page's user write to the set/ topics.";
const NEW_BASELINE = "Replace your baseline? That takes a silent minute, which starts now and ends with a bell. Sittings from then on cannot be compared with those so far.";

const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;

export class SittingCard {
  running = false;
  offered = false;
  #tone = new Tone();
  #screen = "";
  #controls = null;
  // The last sitting that the agent reported, as text, and when this page saw one end.
  #result = null;
  #endedMs = -Infinity;
  // The command that the agent has not answered yet.
  #pending = null;

  constructor(card, id) {
    Object.assign(this, { card, id });
    const find = (selector) => card.querySelector(selector);
    find(".start").onclick = () => {
      this.#listen();
      this.#command(find(".minutes").value);
    };
    find(".stop").onclick = () => this.#command("stop");
    find(".new-baseline").onclick = async () => {
      if (!(await confirmed(NEW_BASELINE, "Replace it"))) return;
      this.#listen();
      this.#command("baseline");
    };
    find(".sound").onclick = () => (this.#tone.audible ? this.leave() : this.#listen());
  }

  // `view` is missing while the broker or the server is away.
  update(view, control) {
    this.#controls = view?.online === false ? null : view?.controls;
    const feedback = view?.feedback;
    if (view) this.#follow(view);
    this.#awaitAnswer();
    this.#tone.follow(this.running ? (feedback?.level ?? null) : null);
    const commandable = control && Boolean(this.#controls);
    this.offered = this.running || commandable;
    const find = (selector) => this.card.querySelector(selector);
    find(".before").hidden = this.running || !commandable;
    find(".during").hidden = !this.running;
    find(".stop").hidden = !commandable;
    if (this.running) this.#drawRunning(feedback);
    else if (commandable) this.#drawReady(view);
  }

  // Stops this page's sound, and lets its screen lock again.
  leave() {
    this.#tone.suspend();
    if (this.#screen) keepAwake(false);
    this.#screen = "";
  }

  async #listen() {
    this.#tone.allow();
    this.#screen = (await keepAwake(true)) ? SCREEN_HELD : SCREEN_FREE;
  }

  // A pause in the feedback is not the end. That is a result, or the agent's word that none runs.
  #follow({ feedback, sitting }) {
    const result = sitting ? JSON.stringify(sitting) : this.#result;
    const over = result !== this.#result || (this.#controls?.sitting === false && !feedback);
    this.#result = result;
    if (this.running && over) {
      [this.running, this.#endedMs] = [false, performance.now()];
      this.#tone.ring().then(() => this.running || this.#pending || this.leave());
    } else if ((feedback || this.#controls?.sitting) && performance.now() - this.#endedMs > SETTLE_MS) {
      this.running = true;
    }
  }

  async #command(value) {
    const pending = { value, sentMs: performance.now(), before: this.#controls };
    this.#pending = pending;
    setText(this.card, ".error", "");
    await send(this.id, "sitting", value).catch((error) => this.#fail(error.message));
  }

  // A broker drops a command without a word if its access list does not allow it.
  #awaitAnswer() {
    if (!this.#pending) return;
    const [{ value, sentMs, before }, now] = [this.#pending, this.#controls];
    const changed = now && JSON.stringify(now) !== JSON.stringify(before);
    if (changed && now.refused?.what === "sitting") this.#fail(now.refused.reason);
    else if (changed || this.running !== (value === "stop")) this.#pending = null;
    else if (performance.now() - sentMs > ANSWER_MS) this.#fail(NO_ANSWER);
  }

  #fail(text) {
    this.#pending = null;
    setText(this.card, ".error", text);
    if (!this.running) this.leave();
  }

  #drawReady(view) {
    const saved = this.#controls.has_baseline;
    const baseline = saved
      ? "Your saved baseline is level 50, so that sittings can be compared."
      : "The first minute is silent: it measures your baseline, which later sittings use too.";
    setText(this.card, ".baseline", view.worn ? baseline : "Put the headband on first.");
    this.card.querySelector(".new-baseline").hidden = !saved;
    this.card.querySelector(".start").disabled = Boolean(this.#pending);
  }

  #drawRunning(feedback) {
    const { level = null, db = null, reason = null, phase = null, remaining_s = null } = feedback ?? {};
    let [title, why] = ["Alpha –", feedback ? (REASONS[reason] ?? "") : LOST];
    if (phase === "baseline") [title, why] = ["Baseline", why || "Sit just as you do in a sitting. There is no tone in this minute."];
    else if (level !== null) title = `Alpha ${Math.round(level)}`;
    else if (db !== null) [title, why] = [`Alpha ${db.toFixed(1)} dB`, "Without a baseline there is no level and no tone."];
    setText(this.card, ".phase b", title);
    setText(this.card, ".phase span", remaining_s === null ? "" : `${minutes(Math.ceil(remaining_s))} left`);
    setText(this.card, ".why", why);
    this.card.querySelector(".meter div").style.width = `${level ?? 0}%`;
    setText(this.card, ".sound", this.#tone.audible ? "Mute" : "Play the tone here");
    setText(this.card, ".screen", this.#screen);
  }
}
