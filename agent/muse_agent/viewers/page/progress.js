// The stored feedback sittings, and their progress in groups (history/sittings.py).

import { Refresh } from "./refresh.js";
import { dayAndClock, duration, element, redraw, setText } from "./text.js";

const OUTCOMES = { stopped: " It was stopped early.", lost: " It ended when the signal was lost." };

function describe({ start, length_s, level, db, usable_percent, outcome, counted, note }) {
  const measures = [level !== null && `level ${level}`, db !== null && `${db.toFixed(1)} dB`].filter(Boolean);
  const result = measures.length ? `median ${measures.join(", ")}` : "no result";
  const text = `${dayAndClock(start)}: ${duration(length_s)}, ${result}, good signal ${usable_percent} % of the time.`;
  return `${text}${OUTCOMES[outcome] ?? ""}${counted ? "" : " It does not count towards progress."} ${note}`.trim();
}

// A bar from the lowest level of a group to its highest, with a mark at the median.
function groupRow({ count, median, low, high }, index) {
  const [range, mark] = [element("div"), element("i")];
  Object.assign(range.style, { left: `${low}%`, width: `${high - low}%` });
  mark.style.left = `${median}%`;
  return element("li", index ? `${count} before` : `Last ${count}`, "", element("div", "", "spread", range, mark));
}

export class ProgressCard {
  constructor(card, id) {
    this.refresh = new Refresh("sittings", () => ({ id }), ({ sittings, groups, progress, no_alpha, note }) => {
      card.hidden = !sittings.length && !note;
      card.querySelector("details").hidden = !sittings.length;
      setText(card, ".no-alpha", no_alpha);
      setText(card, ".progress", progress);
      // Without alpha, the sitting's own note would say the same again.
      const latest = sittings.length ? describe({ ...sittings[0], ...(no_alpha && { note: "" }) }) : "";
      setText(card, ".last-sitting", note || (latest && `The latest, on ${latest}`));
      redraw(card.querySelector(".groups"), groups, () => groups.map(groupRow));
      redraw(card.querySelector(".each"), sittings, () => sittings.map((one) => element("li", describe(one))));
      return 60;
    });
  }
}
