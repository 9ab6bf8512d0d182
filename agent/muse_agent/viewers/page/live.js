// The cards about the present, drawn from one headband's view (view.py).

import { ago, element, labelColour, redraw, setText, words } from "./text.js";

const RECENT_S = 120;
const EVENTS = 5;
const FRESH_S = 2;
const MARKS = { good: "✓", fair: "!", bad: "×" };

const headline = ({ tone, headline }) => (tone === "answer" ? words(headline) : headline);

function setRows(parent, selector, rows) {
  const node = parent.querySelector(selector);
  redraw(node, rows, () => rows.flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
  return node;
}

// Fills a list, and hides its card while it is empty.
function setCard(article, selector, items, build) {
  const card = article.querySelector(selector);
  card.hidden = !items.length;
  redraw(card.querySelector("ul"), items, () => items.map(build));
}

function drawRecent(article, history, labels) {
  const key = new Map();
  const runs = history.map(({ from_s, to_s, label, worn }) => {
    const colour = worn ? labelColour(label, labels) : "not_worn";
    const rank = label === null ? labels.length + !worn : labels.indexOf(label);
    key.set(rank, [worn ? words(label) : "Not worn", colour]);
    const run = element("div", "", colour);
    run.style.left = `${100 - (100 * from_s) / RECENT_S}%`;
    run.style.right = `${(100 * to_s) / RECENT_S}%`;
    return run;
  });
  article.querySelector(".history").replaceChildren(...runs);
  const seen = [...key].sort(([a], [b]) => a - b).map(([, item]) => item);
  redraw(article.querySelector(".now .legend"), seen, () => seen.map((item) => element("li", ...item)));
}

function drawEvents(article, selector, events) {
  const rows = events.slice(0, EVENTS).map(({ name, age_s }) => [words(name), ago(age_s)]);
  return setRows(article, selector, rows.length ? rows : [["None lately", ""]]);
}

function drawFit(article, view) {
  for (const electrode of article.querySelectorAll("[data-channel]")) {
    const grade = view.contact[electrode.dataset.channel] ?? "";
    electrode.dataset.grade = grade;
    electrode.classList.toggle("needed", view.needed.includes(electrode.dataset.channel));
    setText(electrode, ".mark", MARKS[grade] ?? "");
    setText(electrode, ".grade", grade);
  }
  setText(article, ".hint", view.hint || "No signal to judge the fit by.");
  setText(article, ".needs", view.needed_hint);
}

function answerLine(title, answer, more) {
  const top = element("header", "", "", element("span", title), element("b", headline(answer)));
  const line = element("li", "", "", top, element("p", more, "muted"));
  line.dataset.tone = answer.tone;
  return line;
}

function drawModels(article, { models, trial }) {
  setCard(article, ".models", models, (model) => {
    const settled = `Settled state: ${words(model.state)}.`;
    const answering = model.tone === "answer" || model.tone === "unsure";
    return answerLine(model.name, model, answering ? settled : model.detail);
  });
  setCard(article, ".trial", trial ? [trial] : [], ({ model, marker, age_s, detail }) =>
    answerLine(`Marker “${marker}”`, trial, `From ${model}, ${ago(age_s)}. ${detail}`),
  );
}

function drawLinks(article, { id, controls, enrolment }, control) {
  const href = `setup.html?${new URLSearchParams({ id })}`;
  const invited = control && controls && !enrolment?.set_up;
  Object.assign(article.querySelector(".invite"), { href, hidden: !invited });
  Object.assign(article.querySelector(".to-setup"), { href, hidden: !control });
}

export function drawLive(article, view, labels, control) {
  article.querySelector(".now").dataset.tone = view.tone;
  for (const name of ["id", "detail", "warning"]) setText(article, `.${name}`, view[name]);
  setText(article, ".headline", headline(view));
  drawLinks(article, view, control);
  drawRecent(article, view.history, labels);
  drawFit(article, view);
  drawModels(article, view);

  const note = (text) => element("li", text);
  setCard(article, ".unusable", view.unusable, note);
  redraw(article.querySelector(".unheard"), view.unheard, (notes) => notes.map(note));
  const fresh = view.gestures[0]?.age_s < FRESH_S;
  drawEvents(article, ".gestures", view.gestures).classList.toggle("fresh", fresh);
  drawEvents(article, ".events", view.events);

  const bands = Object.entries(view.bands_percent);
  const shares = bands.map(([band, percent]) => [words(band), percent === null ? "–" : `${percent} %`]);
  setRows(article, ".bands", shares)
    .querySelectorAll("dd")
    .forEach((bar, i) => bar.style.setProperty("--share", `${bands[i][1] ?? 0}%`));

  const body = Object.entries(view.pulse_hint ? { ...view.body, Pulse: "–" } : view.body);
  setRows(article, ".body", body).parentNode.hidden = !body.length;
  setText(article, ".pulse-hint", view.pulse_hint);
  const { "Settled state": settled = null, ...facts } = view.facts;
  setText(article, ".settled b", words(settled));
  setRows(article, ".facts", Object.entries(facts));
}
