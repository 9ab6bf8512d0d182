// The history card: which stretch of time it shows, and how the visitor moves through time.

import { lanes } from "./lanes.js";
import { Refresh } from "./refresh.js";
import { clock, day, dayAndClock, duration, element, setText } from "./text.js";

const HOUR_S = 3600;
const SPANS_S = [300, 900, HOUR_S, 3 * HOUR_S, 12 * HOUR_S, 24 * HOUR_S];
const MARK_GAPS_MIN = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720];

const widthS = (chart) => chart.step_s * chart.bpm.values.length;

// Marks at round local times.
function axis(chart, width) {
  const [start, span] = [chart.start, widthS(chart)];
  const gap = 60 * (MARK_GAPS_MIN.find((minutes) => (60 * minutes * width) / span > 64) ?? 1440);
  const zone = 60 * new Date(1000 * start).getTimezoneOffset();
  const marks = [];
  for (let time = Math.ceil((start - zone) / gap) * gap + zone; time < start + span; time += gap) {
    const at = (time - start) / span;
    if ((1 - at) * width < 20) continue;
    marks.push(element("span", clock(time)));
    marks.at(-1).style.left = `${100 * at}%`;
  }
  return marks;
}

// Until the visitor chooses, the card shows the latest signal in the least span that holds it.
function latestStretch({ now, newest, recent }) {
  const end = now - newest > HOUR_S ? newest : null;
  return { span: SPANS_S.find((span) => span > (end ?? now) - recent) ?? 12 * HOUR_S, end };
}

export class HistoryCard {
  // What was last asked for. `end` is Unix time, or null to follow the present. Each tap works
  // from this and not from the chart, which may still be on its way when the next tap comes.
  #stretch = { span: SPANS_S[0], end: null };
  #chosen = false;
  #choices = { band: null, cursor: null };
  #chart = null;
  #down = false;

  constructor(card, id, labels) {
    Object.assign(this, { card, id, labels });
    const query = () => ({ id, span_s: this.#stretch.span, end: this.#stretch.end });
    this.refresh = new Refresh("history", query, (chart) => this.#take(chart));
    const find = (selector) => card.querySelector(selector);
    find(".download.all").href = `history.csv?${new URLSearchParams({ id })}`;
    for (const span of SPANS_S) {
      const button = element("button", duration(span));
      button.onclick = () => this.#zoom(span);
      find(".spans").append(button);
    }
    const pan = (by) => this.#show(this.#stretch.span, this.#end() + by * this.#stretch.span);
    find(".earlier").onclick = () => pan(-0.5);
    find(".later").onclick = () => pan(0.5);
    find(".latest").onclick = () => this.#show(this.#stretch.span, null);
    find(".lanes").onclick = (event) => this.#tap(event);
    find(".lanes").onpointerdown = () => (this.#down = true);
    for (const name of ["pointerup", "pointercancel"]) addEventListener(name, () => (this.#down = false));
  }

  // Shows a wearing or a day, with a little room at both ends.
  open(start, end) {
    const margin = Math.ceil((end - start) / 50);
    this.#show(end - start + 2 * margin, end + margin);
    this.card.scrollIntoView({ behavior: "smooth" });
  }

  #end() {
    return this.#stretch.end ?? this.#chart.now;
  }

  #zoom(span) {
    const { span: old, end } = this.#stretch;
    this.#show(span, end === null ? null : end - old / 2 + span / 2);
  }

  #tap({ target, clientX }) {
    const band = target.closest("[data-band]")?.dataset.band;
    const plot = target.closest(".plot");
    const box = plot?.getBoundingClientRect();
    const time = box && this.#chart.start + (widthS(this.#chart) * (clientX - box.left)) / box.width;
    if (band) this.#choices.band = band === this.#choices.band ? null : band;
    else if (plot?.classList.contains("curves")) this.#choices.cursor = time;
    else if (plot) {
      const span = SPANS_S.findLast((span) => span < this.#stretch.span) ?? this.#stretch.span;
      return this.#show(span, time + span / 2);
    } else this.#choices.cursor = null;
    this.#drawLanes();
  }

  #show(span, end) {
    const { now = Infinity, oldest = 0, newest = 0 } = this.#chart ?? {};
    if (end !== null) end = Math.round(Math.max(end, oldest + span / 2));
    this.#stretch = { span, end: end >= now && newest <= now ? null : end };
    this.#chosen = true;
    this.#choices.cursor = null;
    this.refresh.now();
  }

  #take(chart) {
    this.card.hidden = !chart;
    if (!chart) return 2;
    const latest = latestStretch(chart);
    if (!this.#chosen) {
      const same = latest.span === this.#stretch.span && (latest.end === null) === (this.#stretch.end === null);
      this.#stretch = latest;
      if (!same) return 0;
    }
    // A click is lost if its target is replaced while the button is down.
    if (this.#down) return 0;
    this.#chart = chart;
    this.#draw();
    return Math.min(Math.max(chart.step_s, 2), 30);
  }

  #drawLanes() {
    const focused = document.activeElement?.closest(".lanes") && document.activeElement.dataset.band;
    this.card.querySelector(".lanes").replaceChildren(...lanes(this.#chart, this.labels, this.#choices));
    if (focused) this.card.querySelector(`[data-band="${focused}"]`)?.focus({ preventScroll: true });
  }

  #draw() {
    const find = (selector) => this.card.querySelector(selector);
    const [chart, { span, end }] = [this.#chart, this.#stretch];
    this.#drawLanes();
    find(".empty").hidden = chart.signal.length > 0;
    for (const times of this.card.querySelectorAll(".times")) {
      times.replaceChildren(...axis(chart, times.clientWidth));
    }
    const from = day(chart.start) === day(chart.now) ? clock(chart.start) : dayAndClock(chart.start);
    setText(this.card, ".range", `${from} to ${end === null ? "now" : clock(end)}`);
    for (const [i, button] of [...find(".spans").children].entries()) {
      button.setAttribute("aria-pressed", SPANS_S[i] === span);
    }
    find(".earlier").disabled = chart.start <= chart.oldest;
    find(".later").disabled = find(".latest").disabled = end === null;
    const part = { id: this.id, span_s: widthS(chart), end: chart.start + widthS(chart) - 1 };
    find(".download.part").href = `history.csv?${new URLSearchParams(part)}`;
  }
}
