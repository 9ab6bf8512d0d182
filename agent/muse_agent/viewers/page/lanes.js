// The lanes of the history card, one for each kind of thing that was measured.

import { line, plot, stacked, sum, ticks } from "./plot.js";
import { clock, duration, element, exactClock, labelColour, words } from "./text.js";

const known = (values) => values.filter((value) => value !== null);
const total = (series) => sum(series.map(({ values }) => sum(values)));

// Each of `rows` is the words at its left, and its plot. The key says in text what they show.
function lane(name, title, key, rows) {
  const items = () => key.map(([colour, text]) => element("li", text, colour));
  const legend = Array.isArray(key) ? element("ul", "", "legend", ...items()) : key;
  const header = element("header", "", "", element("h3", "", "", ...[title].flat()), legend);
  const cells = rows.flatMap(([side, svg]) => [
    element("div", "", "side", ...side.map((text) => element("span", text))),
    svg,
  ]);
  return element("div", "", `lane lane-${name}`, header, ...cells);
}

// The series of a model's labels with their colours, and "no label" and "not worn" on top.
export function labelled(series, chart, labels) {
  const ordered = [...series].sort((a, b) => (a.name === null) - (b.name === null));
  return [...ordered.map((one) => ({ ...one, colour: labelColour(one.name, labels) })), ...notWorn(chart)];
}

const coloured = (series) => series.map((one) => ({ ...one, colour: one.name }));
const notWorn = (chart) => coloured(chart.signal.filter(({ name }) => name === "not_worn"));
export const times = (series) =>
  series.map(({ name, values, colour }) => [colour, `${words(name)} ${duration(sum(values))}`]);

class Lanes {
  constructor(chart, labels, { band, cursor }) {
    Object.assign(this, { chart, labels, band, points: chart.bpm.values.length });
    const point = cursor === null ? -1 : Math.floor((cursor - chart.start) / chart.step_s);
    this.point = point >= 0 && point < this.points ? point : null;
    this.worn = chart.signal.find(({ name }) => name === "worn")?.values ?? [];
  }

  strip(series, size = "") {
    return plot(this.points, `bars ${size}`, stacked(series, this.chart.step_s));
  }

  // What a curve's key shows: the value under the cursor, or else the mean over the time worn.
  reading(values, unit) {
    const weights = values.map((value, x) => (value === null ? 0 : this.worn[x]));
    const mean = Math.round(sum(values.map((value, x) => value * weights[x])) / sum(weights));
    const value = this.point === null ? mean : values[this.point];
    return value === null ? "–" : `${value} ${unit}`;
  }

  curveTitle(title) {
    const { start, step_s } = this.chart;
    const at = this.point === null ? "mean" : `at ${(step_s < 60 ? exactClock : clock)(start + this.point * step_s)}`;
    return [`${title} `, element("span", at, "at")];
  }

  curves(series, size, margin) {
    const all = series.flatMap(({ values }) => known(values));
    const low = Math.max(0, Math.floor((Math.min(...all) - 1) / margin) * margin);
    const high = Math.ceil((Math.max(...all) + 1) / margin) * margin;
    const paths = series.map(({ colour, values }) => [colour, line(values, low, high)]);
    if (this.point !== null) paths.push(["cursor", `M${this.point + 0.5} 0V100`]);
    return [low, high, plot(this.points, `lines curves ${size}`, paths)];
  }

  states(name, title, series, size) {
    const all = labelled(series, this.chart, this.labels);
    return lane(name, title, times(all), [[[], this.strip(all, size)]]);
  }

  bands() {
    const bands = coloured(this.chart.bands_percent.filter(({ values }) => known(values).length));
    if (!bands.length) return null;
    const buttons = bands.map(({ name, values }) => {
      const button = element("button", `${words(name)} `, name, element("b", this.reading(values, "%")));
      button.dataset.band = name;
      button.setAttribute("aria-pressed", name === this.band);
      return button;
    });
    const picked = bands.filter(({ name }) => name === this.band);
    const [low, high, svg] = this.curves(picked.length ? picked : bands, "tall", picked.length ? 2 : 10);
    const side = [high, (high + low) / 2, low].map((percent) => `${percent} %`);
    return lane("bands", this.curveTitle("Share of power"), element("div", "", "pick", ...buttons), [[side, svg]]);
  }

  pulse() {
    const { values } = this.chart.bpm;
    const why = "None. It was switched off, not sensed, or hidden by movement.";
    if (!known(values).length) return lane("no-pulse", "Pulse", [["plain", why]], []);
    const [low, high, svg] = this.curves([{ colour: "pulse", values }], "", 10);
    return lane("pulse", this.curveTitle("Pulse"), [["pulse", this.reading(values, "bpm")]], [[[high, low], svg]]);
  }

  contact() {
    const off = notWorn(this.chart);
    const all = Object.values(this.chart.contact).flat();
    const key = ["good", "fair", "bad"].map((grade) => {
      const share = total(all.filter(({ name }) => name === grade)) / total(all);
      return [grade, `${words(grade)} ${Math.round(100 * share)} %`];
    });
    const rows = Object.entries(this.chart.contact).map(([name, series]) => [
      [name],
      this.strip([...coloured(series).reverse(), ...off]),
    ]);
    return lane("contact", "Contact", [...(all.length ? key : []), ...off.map(() => ["not_worn", "Not worn"])], rows);
  }

  motion() {
    const series = coloured(this.chart.moving);
    if (!series.length) return lane("no-motion", "Head", [["plain", "Movement was not measured."]], []);
    return lane("motion", "Head", times(series), [[[], this.strip(series)]]);
  }

  gestures() {
    const made = this.chart.counts.filter(({ name, values }) => name !== "blink" && sum(values));
    const key = made.map(({ name, values }) => [name, `${words(name)} ${sum(values)}`]);
    const rows = made.map(({ name, values }) => [
      [words(name).split(" ")[0]],
      plot(this.points, "lines marks", [[name, ticks(values)]]),
    ]);
    return lane("gestures", "Gestures", key.length ? key : [["plain", "None"]], rows);
  }

  blinks() {
    const blinks = coloured(this.chart.counts.filter(({ name }) => name === "blink"));
    const bars = plot(this.points, "bars low", stacked(blinks, Math.max(1, ...blinks[0].values)));
    return lane("blinks", "Blinks", [["blink", `${total(blinks)} in all`]], [[[], bars]]);
  }
}

// `choices` has the band that is picked and the time that is being read, each or both null.
export function lanes(chart, labels, choices) {
  if (!chart.signal.length) return [];
  const make = new Lanes(chart, labels, choices);
  return [
    make.states("state", "Settled state", chart.state, "tall"),
    make.states("prediction", "Quick answer", chart.prediction, "low"),
    ...Object.entries(chart.models).map(([name, series]) => make.states("model", `Model ${name}`, series, "low")),
    make.bands(),
    make.pulse(),
    make.motion(),
    make.gestures(),
    make.blinks(),
    make.contact(),
  ].filter(Boolean);
}
