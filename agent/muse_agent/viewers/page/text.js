// Words and elements for the page. Text goes in through textContent alone.

const COLOURS = 6;

export function element(tag, text = "", className = "", ...children) {
  const node = Object.assign(document.createElement(tag), { textContent: text, className });
  node.append(...children);
  return node;
}

// Touches only what differs, which keeps a selection and spares screen readers.
export function setText(parent, selector, text) {
  const node = parent.querySelector(selector);
  if (node.textContent !== text) node.textContent = text;
}

// "eyes_closed" becomes "Eyes closed". A label with capitals of its own keeps them.
export function words(label) {
  if (label === null) return "No label";
  const text = label.replaceAll("_", " ").trim() || label;
  return text === text.toLowerCase() ? text.replace(/^./u, (first) => first.toUpperCase()) : text;
}

// The class that colours a label. `labels` gains those that an earlier model gave.
export function labelColour(label, labels) {
  if (label === null) return "none";
  if (!labels.includes(label)) labels.push(label);
  return `label-${labels.indexOf(label) % COLOURS}`;
}

// Exact to the second, so that parts add up to their whole.
export function duration(seconds) {
  const whole = Math.round(seconds);
  const parts = [[Math.floor(whole / 3600), "h"], [Math.floor(whole / 60) % 60, "min"], [whole % 60, "s"]];
  return parts.filter(([amount]) => amount).flat().join(" ") || "0 s";
}

export const ago = (seconds) => (seconds ? `${duration(seconds < 120 ? seconds : seconds - (seconds % 60))} ago` : "now");

// Each of these takes Unix seconds, and writes them in the visitor's own time zone and language.
const formatter = (options) => {
  const format = new Intl.DateTimeFormat([], options);
  return (seconds) => format.format(1000 * seconds);
};
const DAY = { weekday: "short", day: "numeric", month: "short" };
const [thisYear, anyYear] = [formatter(DAY), formatter({ ...DAY, year: "numeric" })];
export const clock = formatter({ hour: "numeric", minute: "2-digit" });
export const exactClock = formatter({ hour: "numeric", minute: "2-digit", second: "2-digit" });
export const day = (seconds) =>
  (new Date(1000 * seconds).getFullYear() === new Date().getFullYear() ? thisYear : anyYear)(seconds);
export const dayAndClock = (seconds) => `${day(seconds)}, ${clock(seconds)}`;

// Replaces a node's children only if `data` has changed, so that none is replaced under a finger.
export function redraw(node, data, build) {
  const signature = JSON.stringify(data);
  if (node.signature === signature) return;
  node.signature = signature;
  node.replaceChildren(...build(data));
}

// Resolves to whether the visitor chose `action`.
export function confirmed(question, action) {
  const button = (text, className, value) => Object.assign(element("button", text, className), { value });
  const keep = Object.assign(button("Keep it", "plain", ""), { autofocus: true });
  const form = element("form", "", "", element("p", question), button(action, "danger", "yes"), keep);
  form.method = "dialog";
  const dialog = element("dialog", "", "card question", form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => (dialog.remove(), resolve(dialog.returnValue === "yes"));
  });
}
