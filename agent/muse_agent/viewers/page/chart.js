// The history card: asks for the stretch on show (chart.py), and draws it as lanes of SVG.

import { duration, element, labelColour, setText, words } from "./text.js";

const SPANS_S = [300, 900, 3600, 3 * 3600, 12 * 3600];
const KEPT_S = SPANS_S.at(-1);
const TIMEOUT_MS = 10000;
const clock = new Intl.DateTimeFormat([], { hour: "numeric", minute: "2-digit" });

const sum = (values) => values.reduce((a, b) => a + b, 0);
const known = (values) => values.filter((value) => value !== null);
const mean = (values) => Math.round(sum(known(values)) / known(values).length);

// x counts points, and y runs from 0 at the top to 100. Each path is [class, outline].
function plot(points, className, paths) {
  const make = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  };
  const box = { viewBox: `0 0 ${points} 100`, preserveAspectRatio: "none", "aria-hidden": true };
  const svg = make("svg", { class: `plot ${className}`, ...box });
  svg.append(...paths.map(([colour, d]) => make("path", { class: colour, d })));
  return svg;
}

// Each point is a column, shared out by the seconds spent in each value, so a short spell shows.
function stacked(series, full, colour) {
  const floors = [];
  return series.map(({ name, values }) => {
    const columns = values.map((value, x) => {
      const floor = floors[x] ?? 100;
      floors[x] = floor - (100 * value) / full;
      return value ? `M${x} ${floor.toFixed(1)}V${floors[x].toFixed(1)}h1V${floor.toFixed(1)}z` : "";
    });
    return [colour(name), columns.join("")];
  });
}

// The line breaks where a value is missing. "h0" makes a lone value a dot.
function line(values, low, high) {
  const y = (value) => (100 - (100 * (value - low)) / (high - low)).toFixed(1);
  const step = (value, x) =>
    (values[x - 1] ?? null) === null ? `M${x + 0.5} ${y(value)}h0` : `L${x + 0.5} ${y(value)}`;
  return values.map((value, x) => (value === null ? "" : step(value, x))).join("");
}

const ticks = (values) => values.map((count, x) => (count ? `M${x + 0.5} 0V100` : "")).join("");

// A row is the words at its left, and its plot. The key's totals say in text what it shows.
function lane(name, title, key, rows) {
  const legend = key.map(([colour, text]) => element("li", text, colour));
  const header = element("header", "", "", element("h3", title), element("ul", "", "legend", ...legend));
  const cells = rows.flatMap(([side, svg]) => [
    element("div", "", "side", ...side.map((text) => element("span", text))),
    svg,
  ]);
  return element("div", "", `lane lane-${name}`, header, ...cells);
}

function lanes(chart, labels) {
  const points = chart.bpm.values.length;
  const strip = (series, size, colour) => plot(points, `bars ${size}`, stacked(series, chart.step_s, colour));
  const totals = (series, colour) =>
    series.map(({ name, values }) => [colour(name), `${words(name)} ${duration(sum(values))}`]);
  const byLabel = (name) => labelColour(name, labels);
  const byName = (name) => name;
  const result = [];

  for (const [name, title, size] of [["state", "Settled state", "tall"], ["prediction", "Quick answer", "low"]]) {
    const series = [...chart[name]].reverse(); // "No label" last, and on top.
    result.push(lane(name, title, totals(series, byLabel), [[[], strip(series, size, byLabel)]]));
  }

  const bands = chart.bands_percent.filter(({ values }) => known(values).length);
  if (bands.length) {
    const top = Math.ceil((Math.max(...bands.flatMap(({ values }) => values)) + 1) / 10) * 10;
    const key = bands.map(({ name, values }) => [name, `${words(name)} ${mean(values)} %`]);
    const paths = bands.map(({ name, values }) => [name, line(values, 0, top)]);
    const side = [`${top} %`, `${top / 2} %`, "0 %"];
    result.push(lane("bands", "Share of power", key, [[side, plot(points, "lines tall", paths)]]));
  }

  const rates = known(chart.bpm.values);
  if (rates.length) {
    const low = Math.floor((Math.min(...rates) - 1) / 10) * 10;
    const high = Math.ceil((Math.max(...rates) + 1) / 10) * 10;
    const svg = plot(points, "lines", [["pulse", line(chart.bpm.values, low, high)]]);
    result.push(lane("pulse", "Pulse", [["pulse", `Mean ${mean(rates)} bpm`]], [[[high, low], svg]]));
  }

  const contact = Object.entries(chart.contact).map(([name, series]) => [[name], strip(series, "", byName)]);
  const all = Object.values(chart.contact).flat();
  const seconds = (series) => sum(series.map(({ values }) => sum(values)));
  const grades = ["good", "fair", "bad"].map((grade) => {
    const share = seconds(all.filter(({ name }) => name === grade)) / (seconds(all) || 1);
    return [grade, `${words(grade)} ${Math.round(100 * share)} %`];
  });
  result.push(lane("contact", "Contact", grades, contact));

  if (chart.moving.length) {
    const series = [...chart.moving].reverse();
    result.push(lane("motion", "Head", totals(series, byName), [[[], strip(series, "", byName)]]));
  }

  const gestures = chart.counts.filter(({ name, values }) => name !== "blink" && sum(values));
  const made = gestures.map(({ name, values }) => [name, `${words(name)} ${sum(values)}`]);
  const marks = gestures.map(({ name, values }) => [
    [words(name).split(" ")[0]],
    plot(points, "lines marks", [[name, ticks(values)]]),
  ]);
  result.push(lane("gestures", "Gestures", made.length ? made : [["plain", "None"]], marks));

  const blinks = chart.counts.filter(({ name }) => name === "blink");
  const most = Math.max(1, ...blinks[0].values);
  const bars = plot(points, "bars low", stacked(blinks, most, byName));
  result.push(lane("blinks", "Blinks", [["blink", `${sum(blinks[0].values)} in all`]], [[[], bars]]));
  return result;
}

// Marks at round local times.
function axis({ start, step_s, bpm }, width) {
  const span = step_s * bpm.values.length;
  const gap = [1, 2, 5, 10, 15, 30, 60, 120, 180, 240].find((m) => (60 * m * width) / span > 64) ?? 360;
  const zone = 60 * new Date(1000 * start).getTimezoneOffset();
  const marks = [];
  const first = Math.ceil((start - zone) / (60 * gap)) * 60 * gap + zone;
  for (let time = first; time < start + span; time += 60 * gap) {
    const at = (time - start) / span;
    if ((1 - at) * width < 20) continue;
    marks.push(element("span", clock.format(1000 * time)));
    marks.at(-1).style.left = `${100 * at}%`;
  }
  return marks;
}

export class HistoryCard {
  #span = null; // Until the visitor chooses, the least that shows all there is.
  #end = null; // Unix time; null follows the present.
  #chart = null;
  #dueMs = 0;
  #asked = 0;
  #labels = [];

  constructor(card, id) {
    this.card = card;
    this.id = id;
    card.querySelector(".download").href = `history.csv?${new URLSearchParams({ id })}`;
    const buttons = SPANS_S.map((span) => {
      const button = element("button", duration(span));
      button.onclick = () => this.#show(span, this.#end && this.#middle() + span / 2);
      return button;
    });
    card.querySelector(".spans").append(...buttons);
    const pan = (by) => this.#show(this.#shownS(), this.#middle() + (0.5 + by) * this.#shownS());
    card.querySelector(".earlier").onclick = () => pan(-0.5);
    card.querySelector(".later").onclick = () => pan(0.5);
    card.querySelector(".latest").onclick = () => this.#show(this.#span, null);
    card.querySelector(".lanes").onclick = (event) => this.#zoomIn(event);
  }

  // Called with every snapshot. Asks the server only when there may be a new point.
  update(labels) {
    this.#labels = labels;
    if (performance.now() >= this.#dueMs) this.#load();
  }

  #shownS() {
    return this.#chart.step_s * this.#chart.bpm.values.length;
  }

  #middle() {
    return this.#chart.start + this.#shownS() / 2;
  }

  #zoomIn({ target, clientX }) {
    const box = target.closest(".plot")?.getBoundingClientRect();
    if (!box) return;
    const span = SPANS_S.findLast((span) => span < this.#shownS()) ?? SPANS_S[0];
    const time = this.#chart.start + (this.#shownS() * (clientX - box.left)) / box.width;
    this.#show(span, time + span / 2);
  }

  #show(span, end) {
    const { now } = this.#chart;
    end = end && Math.round(Math.max(end, now - KEPT_S + span));
    [this.#span, this.#end] = [span, end < now ? end : null];
    this.#load();
  }

  async #load(span = this.#span ?? (this.#chart ? this.#shownS() : SPANS_S[0])) {
    const asked = ++this.#asked;
    const query = new URLSearchParams({ id: this.id, span_s: span });
    if (this.#end) query.set("end", this.#end);
    this.#dueMs = performance.now() + TIMEOUT_MS;
    const chart = await fetch(`history?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
      .then((response) => response.json())
      .catch(() => undefined); // The snapshot's poll reports a server that is away.
    if (asked !== this.#asked || chart === undefined) return;
    this.#dueMs = performance.now() + 1000 * Math.min(Math.max(chart?.step_s ?? 0, 2), 30);
    if (!chart?.oldest) {
      this.card.hidden = true;
      return;
    }
    const whole = SPANS_S.find((span) => span > chart.now - chart.oldest) ?? KEPT_S;
    if (this.#span === null && whole !== span) return this.#load(whole);
    this.#chart = chart;
    this.#draw(chart, span);
  }

  #draw(chart, span) {
    const find = (selector) => this.card.querySelector(selector);
    this.card.hidden = false;
    find(".lanes").replaceChildren(...lanes(chart, [...this.#labels]));
    for (const times of this.card.querySelectorAll(".times")) {
      times.replaceChildren(...axis(chart, times.clientWidth));
    }
    const until = this.#end ? clock.format(1000 * (chart.start + span)) : "now";
    setText(this.card, ".range", `${clock.format(1000 * chart.start)} to ${until}`);
    for (const [i, button] of [...find(".spans").children].entries()) {
      button.setAttribute("aria-pressed", SPANS_S[i] === span);
    }
    find(".earlier").disabled = chart.start <= chart.oldest;
    find(".later").disabled = find(".latest").disabled = !this.#end;
  }
}
