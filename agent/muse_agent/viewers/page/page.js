// Draws the snapshots of viewer.py. Text goes in through textContent alone.

const POLL_MS = 500;
const TIMEOUT_MS = 4000;
const HISTORY_S = 120;
const COLOURS = 6;
const EVENTS = 5;
const MARKS = { good: "✓", fair: "!", bad: "×" };

const notice = document.getElementById("notice");
const list = document.getElementById("headbands");
const template = document.getElementById("headband");
const articles = new Map();

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Touches only what differs, which keeps a selection and spares screen readers.
function setText(parent, selector, text) {
  const node = parent.querySelector(selector);
  if (node.textContent !== text) node.textContent = text;
}

function setRows(parent, selector, rows) {
  const node = parent.querySelector(selector);
  const cells = rows.flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
  if (node.textContent !== rows.flat().join("")) node.replaceChildren(...cells);
  return node;
}

function drawHistory(article, { history, labels }) {
  const colour = (label) => (label === null ? "none" : `label-${labels.indexOf(label) % COLOURS}`);
  const runs = history.map(({ from_s, to_s, label }) => {
    const run = element("div", "", colour(label));
    run.style.left = `${100 - (100 * from_s) / HISTORY_S}%`;
    run.style.right = `${(100 * to_s) / HISTORY_S}%`;
    return run;
  });
  const seen = [...labels, null].filter((label) => history.some((run) => run.label === label));
  const key = seen.map((label) => element("li", label ?? "no label", colour(label)));
  article.querySelector(".history").replaceChildren(...runs);
  article.querySelector(".legend").replaceChildren(...key);
}

function drawHeadband(article, view) {
  article.dataset.tone = view.tone;
  for (const name of ["id", "headline", "detail"]) setText(article, `.${name}`, view[name]);
  drawHistory(article, view);

  for (const electrode of article.querySelectorAll("[data-channel]")) {
    const grade = view.contact[electrode.dataset.channel] ?? "";
    electrode.dataset.grade = grade;
    setText(electrode, ".mark", MARKS[grade] ?? "");
    setText(electrode, ".grade", grade);
  }
  setText(article, ".hint", view.hint || "No signal to judge the fit by.");

  const bands = Object.entries(view.bands_percent);
  const shares = bands.map(([band, percent]) => [band, percent === null ? "–" : `${percent} %`]);
  setRows(article, ".bands", shares)
    .querySelectorAll("dd")
    .forEach((bar, i) => bar.style.setProperty("--share", `${bands[i][1] ?? 0}%`));

  const events = view.events
    .slice(0, EVENTS)
    .map(({ name, age_s }) => [name, age_s ? `${age_s} s ago` : "now"]);
  setRows(article, ".events", events.length ? events : [["None lately", ""]]);
  setRows(article, ".facts", Object.entries(view.facts));
}

function draw(headbands, tone, headline, detail) {
  notice.hidden = headbands.length > 0;
  notice.dataset.tone = tone;
  setText(notice, ".headline", headline);
  setText(notice, ".detail", detail);

  const ids = headbands.map((view) => view.id);
  if (ids.join() !== [...articles.keys()].join()) {
    articles.clear();
    for (const id of ids) articles.set(id, template.content.firstElementChild.cloneNode(true));
    list.replaceChildren(...articles.values());
  }
  for (const view of headbands) drawHeadband(articles.get(view.id), view);
}

async function refresh() {
  try {
    const response = await fetch("snapshot", { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.status === 401) return location.reload();
    const { headbands, broker_problem, notice: why } = await response.json();
    if (broker_problem) draw([], "trouble", "Offline", why);
    else draw(headbands, "idle", "No headband yet", why);
  } catch {
    draw([], "trouble", "Offline", "This page cannot reach 'muse-agent web'. It keeps trying.");
  }
}

for (;;) {
  if (!document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
