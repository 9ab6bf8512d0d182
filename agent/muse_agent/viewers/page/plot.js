// Draws series of values (history/chart.py) as SVG.

export const sum = (values) => values.reduce((a, b) => a + b, 0);

// x counts points, and y runs from 0 at the top to 100. Each path is [class, outline].
export function plot(points, className, paths) {
  const make = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  };
  const box = { viewBox: `0 0 ${points} 100`, preserveAspectRatio: "none", "aria-hidden": true };
  const svg = make("svg", { class: `plot ${className}`, ...box });
  svg.append(...paths.map(([colour, d]) => make("path", { class: colour, d })));
  return svg;
}

// Each point is a column, shared out by the seconds spent in each value, so a short spell shows.
export function stacked(series, full) {
  const floors = [];
  return series.map(({ colour, values }) => {
    const columns = values.map((value, x) => {
      const floor = floors[x] ?? 100;
      floors[x] = floor - (100 * value) / full;
      return value ? `M${x} ${floor.toFixed(1)}V${floors[x].toFixed(1)}h1V${floor.toFixed(1)}z` : "";
    });
    return [colour, columns.join("")];
  });
}

// The line breaks where a value is missing. "h0" makes a lone value a dot.
export function line(values, low, high) {
  const y = (value) => (100 - (100 * (value - low)) / (high - low)).toFixed(1);
  const step = (value, x) =>
    (values[x - 1] ?? null) === null ? `M${x + 0.5} ${y(value)}h0` : `L${x + 0.5} ${y(value)}`;
  return values.map((value, x) => (value === null ? "" : step(value, x))).join("");
}

export const ticks = (values) => values.map((count, x) => (count ? `M${x + 0.5} 0V100` : "")).join("");
