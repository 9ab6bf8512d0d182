// The wearer's set-up and the switches. The agent runs the steps; this page only shows them.

import { keepAwake } from "./awake.js";
import { send, snapshots } from "./server.js";
import { element, setText } from "./text.js";

const OUTPUTS = { eyes: "Eyes", clench: "Clench", bite: "Bite", eyebrow_raise: "Eyebrow raise" };
const STEPS = {
  ...OUTPUTS,
  fit: "The fit",
  eyes_open: "Eyes open",
  eyes_closed: "Eyes closed",
  background: "Ordinary activity",
  computing: "Nearly done",
};
const VERDICTS = { dependable: "Dependable", try_again: "Try again", not_for_you: "Not for you" };
const OUTCOMES = { finished: "Set-up finished", cancelled: "Set-up cancelled", failed: "Set-up failed" };
const ELECTRODES = { TP9: "Left ear", AF7: "Left brow", AF8: "Right brow", TP10: "Right ear" };
// The same notes as in the terminal (sound.py).
const TONES_HZ = { step: [523, 784], act: [880], trouble: [330, 330, 330], end: [660, 440] };
const NOTE_S = 0.2;
const ANSWER_MS = 5000;
const ACT_MS = 1200;

const $ = (selector) => document.querySelector(selector);
const show = (selector, shown) => ($(selector).hidden = !shown);

let id = new URLSearchParams(location.search).get("id");
let headband = null;
let audio = null;
// The cue that was sounded last, and when. It is null while no set-up runs.
let cue = null;
let cueMs = 0;
// The command that the agent has not answered yet, and what went wrong with the last one.
let pending = null;
let failure = "";

// A browser plays sound only after a tap, so every tap on the page comes through here.
function allowSound() {
  // Without this, an iPhone whose ringer is off stays silent.
  if (navigator.audioSession) navigator.audioSession.type = "playback";
  audio ??= new AudioContext();
  audio.resume();
}

function play(tone) {
  if (audio?.state !== "running") return;
  (TONES_HZ[tone] ?? []).forEach((frequency, index) => {
    const startS = audio.currentTime + index * NOTE_S;
    const note = new OscillatorNode(audio, { frequency });
    const volume = new GainNode(audio, { gain: 0 });
    // The note swells and fades. A click would startle, and the flinch would be recorded.
    volume.gain.setValueAtTime(0, startS);
    volume.gain.linearRampToValueAtTime(0.6, startS + NOTE_S / 4);
    volume.gain.linearRampToValueAtTime(0, startS + NOTE_S);
    note.connect(volume).connect(audio.destination);
    note.start(startS);
    note.stop(startS + NOTE_S);
  });
}

const agentSays = () => JSON.stringify([headband?.controls, headband?.enrolment]);

async function command(what, value) {
  failure = "";
  pending = { what, value, sentMs: Date.now(), before: agentSays(), refused: headband.controls.refused };
  try {
    await send(id, what, value);
  } catch (error) {
    [pending, failure] = [null, error.message];
  }
}

// A broker drops a command without a word if its access list does not allow it.
function awaitAnswer() {
  if (!pending) return;
  const refused = headband?.controls?.refused;
  if (refused && refused.time !== pending.refused?.time) failure = refused.reason;
  if (agentSays() !== pending.before) pending = null;
  else if (Date.now() - pending.sentMs > ANSWER_MS) {
    pending = null;
    failure = "The agent did not answer. The broker must let this page's user write to the set/ topics.";
  }
}

// Why no command can be sent now, or "".
function obstacle(snapshot) {
  if (!snapshot) return "This page cannot reach 'muse-agent web'.";
  if (snapshot.broker_problem) return snapshot.broker_problem;
  if (!headband) return `No agent${id ? ` named ${id}` : ""} has been heard on the broker yet.`;
  if (!snapshot.control) return "This page is read-only. Start 'muse-agent web' with --control.";
  if (headband.online === false) return "The agent is not running, or cannot reach the broker.";
  if (!headband.controls) return "Control is off. Set control = true under [remote] in the agent's settings.";
  return "";
}

// Builds a list's rows only when `names` change, so that no row is replaced under a finger.
function rows(list, names, build) {
  if (list.dataset.names !== JSON.stringify(names)) {
    list.dataset.names = JSON.stringify(names);
    list.replaceChildren(...names.map(build));
  }
  return names.map((name, index) => [name, list.children[index]]);
}

function showHeadbands(ids) {
  rows($("#headbands"), ids, (name) => new Option(name, name));
  $("#headbands").value = id;
  const choice = ids.some((other) => other !== id);
  show("#headbands", choice);
  setText(document, "#name", choice ? "" : (id ?? ""));
}

function showVerdicts(enrolment, enabled) {
  const { set_up: setUp = false, outcome = null, note = null, problem = null } = enrolment ?? {};
  setText(document, "#title", OUTCOMES[outcome] ?? (setUp ? "Your set-up" : "Set up for you"));
  const invitation = "In about three minutes the agent learns your eyes and gestures, and tells you what you can rely on. Put the headband on, and turn the sound up.";
  setText(document, "#summary", note ?? (setUp ? "" : invitation));
  setText(document, "#problem", problem ?? "");
  const build = (name) => {
    const button = element("button");
    button.dataset.enrol = name;
    const label = element("div", "", "", element("b", OUTPUTS[name]), element("span", "", "verdict"));
    return element("li", "", "", element("div", "", "", label, button), element("p"));
  };
  for (const [name, row] of rows($("#verdicts"), Object.keys(OUTPUTS), build)) {
    const { verdict = "", reason = "" } = enrolment?.verdicts[name] ?? {};
    setText(row, ".verdict", VERDICTS[verdict] ?? "Not set up");
    row.querySelector(".verdict").className = `verdict ${verdict}`;
    setText(row, "p", reason ?? "");
    setText(row, "button", verdict ? "Redo" : "Set up");
    Object.assign(row.querySelector("button"), {
      disabled: !enabled,
      ariaLabel: `${verdict ? "Redo" : "Set up"} ${OUTPUTS[name].toLowerCase()}`,
    });
  }
  show("#reset", enabled && (setUp || problem));
  setText(document, "#start", setUp ? "Do the whole set-up again" : "Start the set-up");
}

function showSwitches(controls, enabled) {
  show("#switches", controls);
  if (!controls) return;
  const switches = {
    connected: ["Connection", "Turn it off to use the maker's app.", controls.connected],
    gestures: ["Gestures", "Turn them off while you eat or talk.", controls.gestures],
  };
  if (controls.can_record) switches.recording = ["Recording", "Keeps raw signal on the agent.", controls.recording];
  for (const [name, on] of Object.entries(controls.models)) switches[`models/${name}`] = [name, "A further model.", on];
  const build = (what) => {
    const [title, hint] = switches[what];
    const input = Object.assign(element("input"), { type: "checkbox", role: "switch" });
    input.addEventListener("change", () => command(what, input.checked ? "on" : "off"));
    const label = element("div", "", "", element("b", title), element("small", hint, "muted"));
    return element("li", "", "", element("label", "", "", label, input));
  };
  for (const [what, row] of rows($("#switches ul"), Object.keys(switches), build)) {
    const checked = pending?.what === what ? pending.value === "on" : switches[what][2];
    Object.assign(row.querySelector("input"), { checked, disabled: !enabled });
  }
}

function showProgress(progress) {
  const steps = progress.steps.filter((name) => name !== "computing");
  const at = progress.steps.indexOf(progress.step);
  rows($("#steps"), steps, () => element("li")).forEach(([, bar], index) => {
    bar.className = index <= at ? "reached" : "";
  });
  setText(document, "#position", at < steps.length ? `Step ${at + 1} of ${steps.length}` : "");
  setText(document, "#step", STEPS[progress.step]);
  setText(document, "#instruction", progress.instruction);
  setText(document, "#waiting", progress.waiting ?? "");

  const acting = progress.tone === "act" && Date.now() - cueMs < ACT_MS;
  let dial = [String(progress.remaining_s), "seconds"];
  if (progress.repetitions) dial = [acting ? "Now" : "Wait", `${progress.repetition} of ${progress.repetitions}`];
  if (progress.step === "computing") dial = ["…", ""];
  if (progress.tone === "trouble") dial = ["Paused", ""];
  setText(document, "#dial b", dial[0]);
  setText(document, "#dial span", dial[1]);
  $("#dial").className = acting ? "act" : "";
  $("#dial").style.setProperty("--done", `${100 * (1 - progress.remaining_s / (progress.length_s || 1))}%`);

  show("#contact", progress.step === "fit" || progress.waiting);
  const build = (name) => element("li", "", "", element("b"), ELECTRODES[name]);
  for (const [name, item] of rows($("#contact"), Object.keys(ELECTRODES), build)) {
    item.className = headband.contact[name] ?? "";
    setText(item, "b", headband.contact[name] ?? "none");
  }
}

// However a set-up ends, a tone says so, or the wearer would sit on with closed eyes.
function sound(progress, outcome) {
  const next = progress?.cue ?? null;
  if (next === cue) return;
  if (progress) play(progress.tone);
  else if (outcome !== "finished") play("trouble");
  if (!progress || cue === null) {
    keepAwake(Boolean(progress));
    scrollTo(0, 0);
  }
  [cue, cueMs] = [next, Date.now()];
}

function render(snapshot) {
  const all = snapshot?.headbands ?? [];
  id ??= (all.find((one) => one.controls) ?? all[0])?.id ?? null;
  headband = all.find((one) => one.id === id);
  awaitAnswer();
  const blocked = obstacle(snapshot);
  const enrolment = headband?.enrolment;
  const progress = blocked ? null : enrolment?.progress;
  showHeadbands(all.map((one) => one.id));
  setText(document, "#trouble", blocked || failure);
  sound(progress, blocked ? null : enrolment?.outcome);
  show("#idle", headband && !progress);
  show("#start", !blocked && !progress);
  show("#running", progress);
  show("#moves", progress && progress.step !== "computing");
  show("#sound", progress && audio?.state !== "running");
  if (progress) return showProgress(progress);
  showVerdicts(enrolment, !blocked);
  showSwitches(headband?.controls, !blocked);
}

document.addEventListener("click", ({ target }) => {
  allowSound();
  if (target.dataset.enrol) command("enrol", target.dataset.enrol);
});
$("#reset").addEventListener("click", () => {
  $("#confirm").returnValue = "";
  $("#confirm").showModal();
});
$("#confirm").addEventListener("close", ({ target }) => {
  if (target.returnValue === "reset") command("enrol", "reset");
});
$("#headbands").addEventListener("change", ({ target }) => {
  location.search = new URLSearchParams({ id: target.value });
});

// The cues for gestures must be prompt, and must go on if the screen has turned off.
const busy = () => cue !== null || pending !== null;
for await (const snapshot of snapshots(() => (busy() ? 150 : 500), busy)) render(snapshot);
