// Draws the snapshots of viewer.py.

import { HistoryCard } from "./chart.js";
import { snapshots } from "./server.js";
import { duration, element, labelColour, setText, words } from "./text.js";

const POLL_MS = 500;
const RECENT_S = 120;
const EVENTS = 5;
const FRESH_S = 2;
const STEADY_MS = 2000;
const ANNOUNCEMENTS = 5;
const MARKS = { good: "✓", fair: "!", bad: "×" };

const notice = document.getElementById("notice");
const list = document.getElementById("headbands");
const template = document.getElementById("headband");
const announcer = document.getElementById("announcer");
const shown = new Map();
const dayAndTime = new Intl.DateTimeFormat([], { weekday: "short", day: "numeric", month: "short", hour: "numeric", minute: "2-digit" });

function setRows(parent, selector, rows) {
  const node = parent.querySelector(selector);
  const cells = rows.flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
  if (node.textContent !== rows.flat().join("")) node.replaceChildren(...cells);
  return node;
}

function drawRecent(article, { history, labels }) {
  const colour = (label) => labelColour(label, labels);
  const runs = history.map(({ from_s, to_s, label }) => {
    const run = element("div", "", colour(label));
    run.style.left = `${100 - (100 * from_s) / RECENT_S}%`;
    run.style.right = `${(100 * to_s) / RECENT_S}%`;
    return run;
  });
  const seen = [...labels, null].filter((label) => history.some((run) => run.label === label));
  const key = seen.map((label) => element("li", words(label), colour(label)));
  article.querySelector(".history").replaceChildren(...runs);
  article.querySelector(".now .legend").replaceChildren(...key);
}

function drawEvents(article, selector, events) {
  const rows = events
    .slice(0, EVENTS)
    .map(({ name, age_s }) => [words(name), age_s ? `${age_s} s ago` : "now"]);
  return setRows(article, selector, rows.length ? rows : [["None lately", ""]]);
}

function wearingItem({ start, length_s, label_s, facts }, labels) {
  const began = Date.parse(start);
  const when = element("h3", Number.isNaN(began) ? "Start unknown" : dayAndTime.format(began));
  const spent = label_s.filter(([, seconds]) => seconds > 0);
  const parts = spent.map(([label, seconds]) => {
    const part = element("div", "", labelColour(label, labels));
    part.style.flexGrow = seconds;
    return part;
  });
  const key = spent.map(([label, seconds]) =>
    element("li", `${words(label)} ${duration(seconds)}`, labelColour(label, labels)),
  );
  const more = Object.entries(facts).map(([name, text]) => `${name}: ${text}.`);
  return element(
    "li", "", "",
    element("header", "", "", when, element("span", duration(length_s))),
    element("div", "", "split", ...parts),
    element("ul", "", "legend", ...key),
    element("p", more.join(" "), "muted"),
  );
}

function drawWearings(headband, { wearings, labels }) {
  const signature = JSON.stringify([wearings, labels]);
  if (signature === headband.wearings) return;
  headband.wearings = signature;
  const card = headband.article.querySelector(".wearings");
  card.hidden = !wearings.length;
  card.querySelector("ol").replaceChildren(...wearings.map((one) => wearingItem(one, labels)));
}

function say(text) {
  announcer.append(element("p", text));
  if (announcer.children.length > ANNOUNCEMENTS) announcer.firstChild.remove();
}

// For screen readers: gestures at once, and the rest when it has held a while. The quick answer
// changes too often to be read out.
function announce(headband, view) {
  const prefix = shown.size > 1 ? `${view.id}: ` : "";
  const answering = view.tone === "answer" || view.tone === "unsure";
  const now = answering ? words(view.facts["Settled state"] ?? null) : view.headline;
  const text = `${prefix}${now}. ${view.warning}`.trim();
  if (text !== headband.text) Object.assign(headband, { text, sinceMs: performance.now() });
  if (text !== headband.said && performance.now() - headband.sinceMs >= STEADY_MS) {
    say((headband.said = text));
  }
  const keys = view.gestures.map(({ name, sample }) => `${name} ${sample}`);
  view.gestures.forEach(({ name }, i) => {
    if (headband.gestures?.includes(keys[i]) === false) say(`${prefix}${words(name)}.`);
  });
  headband.gestures = keys;
}

function drawHeadband(headband, view) {
  const { article, history } = headband;
  article.dataset.tone = view.tone;
  for (const name of ["id", "detail", "warning"]) setText(article, `.${name}`, view[name]);
  setText(article, ".headline", view.tone === "answer" ? words(view.headline) : view.headline);
  drawRecent(article, view);

  for (const electrode of article.querySelectorAll("[data-channel]")) {
    const grade = view.contact[electrode.dataset.channel] ?? "";
    electrode.dataset.grade = grade;
    electrode.classList.toggle("needed", view.needed.includes(electrode.dataset.channel));
    setText(electrode, ".mark", MARKS[grade] ?? "");
    setText(electrode, ".grade", grade);
  }
  setText(article, ".hint", view.hint || "No signal to judge the fit by.");
  setText(article, ".needs", view.needed_hint);

  const bands = Object.entries(view.bands_percent);
  const shares = bands.map(([band, percent]) => [words(band), percent === null ? "–" : `${percent} %`]);
  setRows(article, ".bands", shares)
    .querySelectorAll("dd")
    .forEach((bar, i) => bar.style.setProperty("--share", `${bands[i][1] ?? 0}%`));

  const fresh = view.gestures[0]?.age_s < FRESH_S;
  drawEvents(article, ".gestures", view.gestures).classList.toggle("fresh", fresh);
  drawEvents(article, ".events", view.events);

  const body = Object.entries(view.body);
  setRows(article, ".body", body).parentNode.hidden = !body.length;
  const { "Settled state": settled = null, ...facts } = view.facts;
  setText(article, ".settled b", words(settled));
  setRows(article, ".facts", Object.entries(facts));

  drawWearings(headband, view);
  history.update(view.labels);
  announce(headband, view);
}

function newHeadband(id) {
  const article = template.content.firstElementChild.cloneNode(true);
  return { article, history: new HistoryCard(article.querySelector(".past"), id) };
}

function draw(headbands, tone, headline, detail) {
  notice.hidden = headbands.length > 0;
  notice.dataset.tone = tone;
  setText(notice, ".headline", headline);
  setText(notice, ".detail", detail);

  // Through an outage the cards are only hidden, so that they keep their zoom.
  list.hidden = !headbands.length;
  if (list.hidden) return;
  const ids = headbands.map((view) => view.id);
  if (ids.join() !== [...shown.keys()].join()) {
    const next = ids.map((id) => [id, shown.get(id) ?? newHeadband(id)]);
    shown.clear();
    for (const [id, headband] of next) shown.set(id, headband);
    list.replaceChildren(...next.map(([, { article }]) => article));
  }
  for (const view of headbands) drawHeadband(shown.get(view.id), view);
}

for await (const snapshot of snapshots(() => POLL_MS)) {
  if (!snapshot) draw([], "trouble", "Offline", "This page cannot reach 'muse-agent web'. It keeps trying.");
  else if (snapshot.broker_problem) draw([], "trouble", "Offline", snapshot.notice);
  else draw(snapshot.headbands, "idle", "No headband yet", snapshot.notice);
}
