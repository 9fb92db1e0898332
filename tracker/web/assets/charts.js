import { html, svg } from "./dom.js";
import { duration } from "./format.js";

const drawing = (kind, label, width, ...shapes) =>
  svg("svg", { class: kind, viewBox: `0 0 ${width} 100`, preserveAspectRatio: "none", role: "img", "aria-label": label }, shapes);

// A beam's load as an area, and its threshold as steps, with the present at the right.
export function history(samples) {
  const width = Math.max(60, samples.length);
  const top = 2 * Math.ceil(Math.max(2, ...samples.map((s) => s.threshold)) * 0.6);
  const start = width - samples.length;
  const steps = (share) => samples.map((s, i) => `V${(100 - 100 * share(s)).toFixed(1)}H${start + i + 1}`).join("");
  const axis = (kind, ...labels) => html("div", { class: `axis ${kind}` }, labels.map((label) => html("span", {}, label)));
  return html("div", { class: "plot" },
    axis("load", "100%", "50%", "0%"),
    drawing("", "Load and threshold over time", width,
      svg("path", { d: `M0 0H${width}M0 50H${width}M0 100H${width}` }),
      svg("path", { class: "load", d: `M${start} 100${steps((s) => s.load)}V100` }),
      samples.length > 0 && svg("path", { class: "threshold", d: `M${start} ${100 - (100 * samples[0].threshold) / top}${steps((s) => s.threshold / top)}` })),
    axis("threshold", top, top / 2, 0),
    html("div", { class: "span" }, html("span", {}, `${duration(width)} ago`), html("span", {}, "now")));
}

// Parts of a whole, as [kind, share].
export function bar(label, parts) {
  let x = 0;
  return drawing("bar", label, 1, svg("rect", { width: 1, height: 100 }),
    parts.map(([kind, share]) => svg("rect", { class: kind, x: (x += share) - share, width: share, height: 100 })));
}

// A column for each cell of pieces, as tall as the dishes that lack it.
export function pieceMap(stream) {
  const top = Math.max(1, stream.dishes, ...stream.lack);
  const onAir = new Set(stream.on_air);
  const missing = new Set(stream.missing);
  const columns = stream.lack.map((lack, x) => {
    const kind = onAir.has(x) ? "air" : missing.has(x) ? "missing" : lack >= stream.threshold ? "load" : "below";
    const height = Math.max((100 * lack) / top, onAir.has(x) || missing.has(x) ? 25 : 0);
    return height > 0 && svg("rect", { class: kind, x, y: 100 - height, width: 1, height });
  });
  return drawing("map", `Demand for each piece on ${stream.beam}`, stream.lack.length, columns);
}
