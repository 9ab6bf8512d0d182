// The main page: one article for each headband, kept up to date from the snapshots of viewer.py.

import { Announcer } from "./announce.js";
import { HistoryCard } from "./chart.js";
import { drawLive } from "./live.js";
import { ProgressCard } from "./progress.js";
import { snapshots } from "./server.js";
import { SittingCard } from "./sitting.js";
import { setText } from "./text.js";
import { WearingsCard } from "./wearings.js";
import { WeekCard } from "./week.js";

const POLL_MS = 500;
const SITTING_POLL_MS = 150;

const notice = document.getElementById("notice");
const list = document.getElementById("headbands");
const template = document.getElementById("headband");
let shown = new Map();

class Headband {
  // A label's place here gives its colour, on every card.
  #labels = [];
  #announcer = new Announcer();
  #news = null;

  constructor(id) {
    this.article = template.content.firstElementChild.cloneNode(true);
    const find = (selector) => this.article.querySelector(selector);
    setText(this.article, ".away", id);
    for (const button of find("nav").children) {
      button.onclick = () => find(`.${button.dataset.card}`).scrollIntoView({ behavior: "smooth" });
    }
    const history = new HistoryCard(find(".past"), id, this.#labels);
    const open = (start, end) => history.open(start, end);
    this.sitting = new SittingCard(find(".now-sitting"), id);
    this.wearings = new WearingsCard(find(".wearings"), id, this.#labels, open, () => this.#reload());
    this.stored = [
      history,
      new WeekCard(find(".week"), id, this.#labels, open),
      this.wearings,
      new ProgressCard(find(".results"), id),
    ];
  }

  // `view` is missing while the broker or the server is away, and for a headband that is only in
  // the history. `snapshot` is null while the server is away.
  update(view, snapshot) {
    this.article.classList.toggle("stored-only", !view);
    if (view) {
      this.#labels.push(...new Set(view.labels.filter((label) => !this.#labels.includes(label))));
      drawLive(this.article, view, this.#labels, snapshot.control);
      this.#announcer.update(view, shown.size > 1);
      const news = JSON.stringify([view.wearings[0], view.sitting]);
      if (news !== this.#news) this.#reload();
      this.#news = news;
    }
    this.sitting.update(view, Boolean(snapshot?.control));
    if (snapshot) {
      this.wearings.configure(snapshot);
      for (const card of this.stored) card.refresh.ifDue();
    }
    const card = this.article.querySelector(".sitting");
    card.hidden = !this.sitting.offered && card.querySelector(".results").hidden;
    for (const button of this.article.querySelector("nav").children) {
      button.hidden = this.article.querySelector(`.${button.dataset.card}`).hidden;
    }
  }

  #reload() {
    for (const card of this.stored) card.refresh.soon();
  }
}

function drawNotice(snapshot) {
  const trouble = !snapshot || snapshot.broker_problem;
  notice.hidden = Boolean(snapshot?.headbands.length);
  notice.dataset.tone = trouble ? "trouble" : "idle";
  setText(notice, ".headline", trouble ? "Offline" : "No headband yet");
  setText(notice, ".detail", snapshot?.notice ?? "This page cannot reach 'muse-agent web'. It keeps trying.");
  if (snapshot) setText(document, "#history-problem", snapshot.stored.problem ?? "");
}

function drawHeadbands(snapshot) {
  const views = new Map(snapshot?.headbands.map((view) => [view.id, view]));
  // Through an outage every article stays, and so keeps its zoom and its sitting.
  const away = !snapshot || snapshot.broker_problem;
  const ids = [...new Set([...(away ? shown.keys() : views.keys()), ...(snapshot?.stored.ids ?? [])])];
  if (ids.join() !== [...shown.keys()].join()) {
    for (const [id, headband] of shown) if (!ids.includes(id)) headband.sitting.leave();
    shown = new Map(ids.map((id) => [id, shown.get(id) ?? new Headband(id)]));
    list.replaceChildren(...[...shown.values()].map(({ article }) => article));
  }
  for (const [id, headband] of shown) headband.update(views.get(id), snapshot);
}

// The tone must follow promptly, and must go on if the screen has turned off.
const sitting = () => [...shown.values()].some((headband) => headband.sitting.running);
for await (const snapshot of snapshots(() => (sitting() ? SITTING_POLL_MS : POLL_MS), sitting)) {
  try {
    drawNotice(snapshot);
    drawHeadbands(snapshot);
  } catch (error) {
    reportError(error); // One odd snapshot must not freeze the page.
  }
}
