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

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  return `${Math.floor(minutes / 60)} h` + (minutes % 60 ? ` ${minutes % 60} min` : "");
}
