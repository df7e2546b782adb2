"use strict";
// Draws the charts of charts.py as SVG. A source is {t: [...], columns: {name: [lows, highs]}}.

const STATES = ["healthy", "unknown", "suspect", "fault"]; // later ones are painted on top
// Their values hold until the next one. A slope up to it would show a short before it was seen.
const STEPPED = ["status", "truth", "unsupervised", "command"];
const LEAST_DRAG = { mouse: 5, touch: 24 }; // pixels; a finger never lands quite still
const LEAST_ZOOM = 1e-4; // seconds
const MARGIN = { left: 52, right: 10, top: 14, bottom: 20 };
const pageData = JSON.parse(document.getElementById("data").textContent);

function addHtml(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function addSvg(parent, tag, attributes, text = "") {
  const element = document.createElementNS(document.getElementById("states").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function ticks([low, high], most) {
  const rough = (high - low) / Math.max(most, 2);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const decimals = Math.min(12, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
  const first = Math.ceil(low / step);
  const count = Math.min(40, Math.floor(high / step + 1e-9) - first + 1);
  return Array.from({ length: count }, (_, index) => (first + index) * step).map((value) => ({
    value,
    label: Math.abs(value) >= 1e7 ? value.toExponential(1) : value.toFixed(decimals),
  }));
}

function extent(values, leastSpan = 0) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), low + leastSpan);
  return high > low ? [low, high] : low < Infinity ? [low, low + 1] : [0, 1];
}

// The longest step in time that is not a gap.
function longestStep({ t: times, longest }) {
  if (longest) return longest;
  const steps = times.slice(1).map((t, index) => t - times[index]).sort((a, b) => a - b);
  return 4 * (steps[Math.floor(0.9 * (steps.length - 1))] ?? 0);
}

// A line's points inside a span of time, in runs that unknown values and gaps separate.
function runsOf(line, scale, source, [from, to]) {
  const lows = source.columns[line.column][0];
  const highs = source.columns[line.upper_column ?? line.column][1];
  const longest = longestStep(source);
  const runs = [];
  let joined = false;
  source.t.forEach((t, index) => {
    const step = t - source.t[index - 1];
    const inside = Math.max(t, source.t[index + 1] ?? t) >= from && Math.min(t, source.t[index - 1] ?? t) <= to;
    const known = inside && lows[index] !== null && highs[index] !== null;
    if (known && !(joined && step >= 0 && step <= longest)) runs.push([]);
    if (known) runs.at(-1).push({ t, low: lows[index] * scale, high: highs[index] * scale });
    joined = known;
  });
  return runs;
}

function withSteps(run) {
  return run.flatMap((point, index) => (index ? [{ ...run[index - 1], t: point.t }, point] : [point]));
}

function readingOf({ line, runs }, t) {
  const run = runs.find((one) => one[0].t <= t && t <= one.at(-1).t);
  if (!run || line.style === "band") return [];
  const point = STEPPED.includes(line.source) ? run.findLast((one) => one.t <= t) : run.find((one) => one.t >= t);
  const ends = new Set([point.low, point.high].map((value) => Number(value.toPrecision(3))));
  return [`${line.label} ${[...ends].join(" to ")}`];
}

// A chart with a time axis of its own follows a zoom as far as it has data.
function ownSpan(chart, source, [from, to]) {
  const all = extent(source.t);
  const shared = [Math.max(from, all[0]), Math.min(to, all[1])];
  return chart.x_unit === " s" && shared[0] < shared[1] ? shared : all;
}

const isBroken = (line) => line.style === "dashed" || line.style === "dotted";

function outline(points, x, y, line) {
  const run = STEPPED.includes(line.source) ? withSteps(points) : points;
  const at = (t, value) => `${x(t).toFixed(1)},${y(value).toFixed(1)}`;
  const highs = run.map((point) => at(point.t, point.high));
  const lows = run.map((point) => at(point.t, point.low));
  if (!isBroken(line)) return `M${[...highs, ...lows.reverse()].join("L")}Z`;
  // Two rows of dashes would fill each other in, so the lower is drawn only where it stands apart.
  const isApart = run.map((point) => y(point.low) - y(point.high) > 2);
  const lower = lows.map((point, index) => (isApart[index] ? `${isApart[index - 1] ? "L" : "M"}${point}` : ""));
  return `M${highs.join("L")}h0${lower.join("")}`;
}

class Charts {
  constructor(onZoom = null) {
    this.onZoom = onZoom;
    this.isContactStated = pageData.contact_stated;
    this.figures = pageData.charts.map((chart) => {
      const figure = addHtml(document.getElementById("charts"), "figure");
      const caption = addHtml(figure, "figcaption");
      const svg = addSvg(figure, "svg", { role: "img", "aria-label": chart.title });
      return { chart, figure, caption, svg, reading: addHtml(figure, "div", "", "reading") };
    });
    this.pointer = null; // kept, since the live page draws again under a finger that has left
    const caption = document.querySelector(".wide figcaption");
    for (const state of STATES) this.addKey(caption, state, state, "block");
    const redraw = () => this.sources && this.draw(this.sources, this.span, this.origin, this.trip);
    addEventListener("resize", redraw);
    matchMedia("print").addEventListener("change", redraw);
  }

  addKey(caption, label, colour, style) {
    const key = addHtml(caption, "span");
    addHtml(key, "i", "", style).style.color = `var(--${colour})`;
    key.append(label);
  }

  // `origin` is taken off the times in labels, and `trip` is marked.
  draw(sources, span, origin = 0, trip = null) {
    Object.assign(this, { sources, span, origin, trip });
    const hasData = (line) => sources[line.source]?.columns[line.column]?.[0].some((value) => value !== null);
    // Hiding comes first, since it sets the widths of the others.
    for (const { chart, figure } of this.figures) figure.hidden = !chart.lines.some(hasData);
    this.drawStates(span);
    for (const item of this.figures.filter(({ figure }) => !figure.hidden)) {
      const lines = item.chart.lines.filter(hasData);
      this.drawChart(item, lines, item.chart.own_time_axis ? ownSpan(item.chart, sources[lines[0].source], span) : span);
    }
  }

  drawTimeAxis(svg, [from, to], unit = " s") {
    const origin = unit === " s" ? this.origin : 0;
    svg.replaceChildren();
    const { width, height } = svg.getBoundingClientRect();
    const inner = Math.max(width - MARGIN.left - MARGIN.right, 1);
    const bottom = Math.max(height - MARGIN.bottom, 0);
    const x = (t) => MARGIN.left + ((t - from) / (to - from)) * inner;
    for (const tick of ticks([from - origin, to - origin], inner / (to - from < 0.1 ? 70 : 55))) {
      const at = x(tick.value + origin);
      addSvg(svg, "line", { x1: at, x2: at, y1: MARGIN.top, y2: bottom + 4, class: "grid" });
      const anchor = at > width - 24 ? "end" : "middle";
      addSvg(svg, "text", { x: at, y: height - 4, "text-anchor": anchor }, tick.label + unit);
    }
    const timeAt = (pixel) => from + ((pixel - MARGIN.left) / inner) * (to - from);
    // A nested svg clips what is drawn in it.
    const clip = { x: MARGIN.left, width: inner, height: bottom + 1 };
    const addPlot = () => addSvg(svg, "svg", { ...clip, viewBox: `${clip.x} 0 ${clip.width} ${clip.height}` });
    const label = (t) => (t - origin).toFixed(unit === " s" ? 4 : 1) + unit;
    return { x, timeAt, label, addPlot, bottom, right: MARGIN.left + inner };
  }

  drawStates(span) {
    const svg = document.getElementById("states");
    const frame = this.drawTimeAxis(svg, span);
    const { t, columns } = this.sources.status;
    const plot = frame.addPlot();
    const longest = longestStep(this.sources.status);
    for (const state of STATES) {
      const boxes = t.map((start, index) => {
        if (!columns[state]?.[1][index]) return "";
        const end = t[index + 1] - start <= longest ? t[index + 1] : start;
        return `M${frame.x(start)},4h${Math.max(frame.x(end) - frame.x(start), 0) + 1}v18H${frame.x(start)}Z`;
      });
      addSvg(plot, "path", { d: boxes.join(""), style: `fill:var(--${state});fill-opacity:1;stroke:none` });
    }
  }

  drawChart(item, lines, span) {
    const { chart, caption, svg } = item;
    caption.replaceChildren();
    const title = chart.bound && !this.isContactStated ? `${chart.title}, ${chart.bound}` : chart.title;
    addHtml(addHtml(caption, "h2", title), "small", chart.unit);
    for (const line of lines) this.addKey(caption, line.label, line.colour, line.style);

    const frame = this.drawTimeAxis(svg, span, chart.x_unit);
    const drawn = lines.map((line) => ({ line, runs: runsOf(line, chart.scale, this.sources[line.source], span) }));
    const valuesOf = (items) => items.flatMap(({ runs }) => runs.flat().flatMap((point) => [point.low, point.high]));
    const [least, most] = extent([0, ...valuesOf(drawn.filter(({ line }) => line.style !== "band"))], chart.least_span);
    // A wide band at start-up may run off the top, rather than flatten the line.
    const bandTop = Math.min(extent([most, ...valuesOf(drawn)], 1e-9)[1], 1.5 * most);
    const range = [least, Math.max(most, bandTop) + 0.05 * (most - least)];
    const y = (value) => frame.bottom - ((value - range[0]) / (range[1] - range[0])) * (frame.bottom - MARGIN.top);
    for (const tick of ticks(range, 6)) {
      const at = y(tick.value);
      addSvg(svg, "line", { x1: MARGIN.left, x2: frame.right, y1: at, y2: at, class: "grid" });
      addSvg(svg, "text", { x: MARGIN.left - 6, y: at + 4, "text-anchor": "end" }, tick.label);
    }
    const plot = frame.addPlot();
    for (const { from, to, tone } of chart.own_time_axis ? [] : (pageData.marks ?? [])) {
      const box = { x: frame.x(from), width: frame.x(to) - frame.x(from), y: MARGIN.top };
      addSvg(plot, "rect", { ...box, height: frame.bottom - MARGIN.top, class: `mark ${tone}` });
    }
    if (this.trip !== null) {
      const at = frame.x(this.trip);
      addSvg(plot, "line", { x1: at, x2: at, y1: MARGIN.top, y2: frame.bottom, class: "trip" });
    }
    for (const { line, runs } of drawn) {
      const d = runs.map((run) => outline(run, frame.x, y, line)).join("");
      const fill = isBroken(line) ? "fill:none" : "";
      addSvg(plot, "path", { d, class: line.style, style: `color:var(--${line.colour});${fill}` });
    }
    this.followPointer(item, frame, drawn, chart.x_unit === " s" ? this.onZoom : null);
  }

  followPointer(item, frame, drawn, onZoom) {
    const { svg, reading } = item;
    const overlay = addSvg(svg, "g", {});
    const pixelOf = (event) =>
      Math.min(Math.max(event.clientX - svg.getBoundingClientRect().left, MARGIN.left), frame.right);
    item.show = () => {
      overlay.replaceChildren();
      reading.textContent = "";
      if (this.pointer?.item !== item) return;
      const { pixel, from } = this.pointer;
      if (from !== null) {
        const box = { x: Math.min(pixel, from), width: Math.abs(pixel - from), height: frame.bottom };
        addSvg(overlay, "rect", { ...box, class: "selection" });
      }
      addSvg(overlay, "line", { x1: pixel, x2: pixel, y1: MARGIN.top, y2: frame.bottom, class: "cursor" });
      const t = frame.timeAt(pixel);
      reading.textContent = [frame.label(t), ...drawn.flatMap((one) => readingOf(one, t))].join(" · ");
    };
    const point = (pointer) => {
      const before = this.pointer?.item;
      this.pointer = pointer && { item, from: null, ...pointer };
      before?.show();
      item.show();
    };
    const dragStart = () => (this.pointer?.item === item ? this.pointer.from : null);
    svg.onpointerdown = (event) => {
      svg.setPointerCapture(event.pointerId);
      point({ pixel: pixelOf(event), from: onZoom && pixelOf(event) });
    };
    svg.onpointermove = (event) => point({ pixel: pixelOf(event), from: dragStart() });
    svg.onpointerup = (event) => {
      const [from, pixel] = [dragStart(), pixelOf(event)];
      const isDrag = from !== null && Math.abs(pixel - from) > (LEAST_DRAG[event.pointerType] ?? LEAST_DRAG.touch);
      point(isDrag ? null : { pixel });
      if (isDrag) onZoom(extent([from, pixel].map(frame.timeAt), LEAST_ZOOM));
    };
    svg.onpointercancel = () => point(null);
    // A finger's reading stays, as the finger hid the chart.
    svg.onpointerleave = (event) => event.pointerType === "mouse" && point(null);
    svg.ondblclick = () => onZoom?.(null);
    item.show();
  }
}
