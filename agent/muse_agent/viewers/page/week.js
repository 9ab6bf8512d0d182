// The week card: a row for each of seven days, from one local midnight to the next.

import { labelled, times } from "./lanes.js";
import { plot, stacked, sum } from "./plot.js";
import { Refresh } from "./refresh.js";
import { day, duration, element, redraw, setText } from "./text.js";

const DAYS = 7;

// The local midnight that lies `days` after the start of the day of `time`, in Unix seconds.
function midnight(time, days) {
  const date = new Date(1000 * time);
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() + days) / 1000;
}

export class WeekCard {
  // A time in the last day on show. Until the visitor chooses, it follows the latest signal.
  #last = null;
  #chosen = false;

  constructor(card, id, labels, open) {
    Object.assign(this, { card, labels, open });
    const query = () => ({ id, end: this.#last && midnight(this.#last, 1) - 1 });
    this.refresh = new Refresh("week", query, (chart) => this.#take(chart));
    for (const [selector, days] of [[".previous", -DAYS], [".next", DAYS]]) {
      card.querySelector(selector).onclick = () => {
        [this.#last, this.#chosen] = [midnight(this.#last, days), true];
        this.refresh.now();
      };
    }
  }

  #take(chart) {
    this.card.hidden = !chart;
    if (!chart) return 2;
    const latest = midnight(chart.newest < midnight(chart.now, 1 - DAYS) ? chart.newest : chart.now, 0);
    if (!this.#chosen && this.#last !== latest) {
      this.#last = latest;
      return 0;
    }
    this.#draw(chart);
    return 30;
  }

  #draw(chart) {
    const find = (selector) => this.card.querySelector(selector);
    const cut = (series, start, end) => {
      const [from, to] = [start, end].map((time) => Math.round((time - chart.start) / chart.step_s));
      return series.map((one) => ({ ...one, values: one.values.slice(from, to) }));
    };
    const states = labelled(chart.state, chart, this.labels);
    const worn = (start, end) => sum(cut(chart.signal, start, end).flatMap(({ name, values }) => (name === "not_worn" ? [] : values)));
    const starts = Array.from({ length: DAYS + 1 }, (_, i) => midnight(this.#last, i + 1 - DAYS));
    const days = starts.slice(0, -1).map((start, i) => {
      const end = starts[i + 1];
      const recorded = cut(chart.signal, start, end).some(({ values }) => sum(values));
      return { start, end, recorded, wornS: worn(start, end), series: cut(states, start, end) };
    });
    redraw(find("ol"), days, () => days.map((one) => this.#row(one, chart.step_s)));
    const key = times(cut(states, starts[0], starts[DAYS]).filter(({ values }) => sum(values)));
    find(".legend").replaceChildren(...key.map(([colour, text]) => element("li", text, colour)));
    setText(this.card, ".week-total", `Worn ${duration(worn(starts[0], starts[DAYS]))}`);
    find(".previous").disabled = starts[0] <= chart.oldest;
    find(".next").disabled = starts[DAYS] > Math.max(chart.now, chart.newest);
  }

  #row({ start, end, recorded, wornS, series }, stepS) {
    const text = recorded ? duration(wornS) : "Nothing recorded";
    const strip = plot((end - start) / stepS, "bars", stacked(series, stepS));
    const button = element("button", "", "", element("span", "", "", element("b", day(start)), text), strip);
    Object.assign(button, { disabled: !recorded, onclick: () => this.open(start, end) });
    return element("li", "", "", button);
  }
}
