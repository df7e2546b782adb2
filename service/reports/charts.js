"use strict";
// Draws the charts of charts.py as SVG. A source is {t: [...], columns: {name: [lows, highs]}}.

const STATES = ["healthy", "unknown", "suspect", "fault"]; // later ones are painted on top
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
function longestStep(times) {
  const steps = times.slice(1).map((t, index) => t - times[index]).sort((a, b) => a - b);
  return 4 * (steps[Math.floor(0.9 * (steps.length - 1))] ?? 0);
}

// A line's points inside a span of time, in runs that unknown values and gaps separate.
function runsOf(line, scale, source, [from, to]) {
  const lows = source.columns[line.column][0];
  const highs = source.columns[line.upper_column ?? line.column][1];
  const longest = longestStep(source.t);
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

function outline(run, x, y, line) {
  const at = (t, value) => `${x(t).toFixed(1)},${y(value).toFixed(1)}`;
  const highs = run.map((point) => at(point.t, point.high));
  const lows = run.map((point) => at(point.t, point.low)).reverse();
  // Dashes would fill each other in on the way back, so those lines zigzag through their range.
  if (line.style === "dashed" || line.style === "dotted") {
    return `M${run.map((point, index) => (index % 2 ? highs[index] : at(point.t, point.low))).join("L")}h0`;
  }
  return `M${[...highs, ...lows].join("L")}Z`;
}

class Charts {
  constructor(onZoom = null) {
    this.onZoom = onZoom;
    this.figures = pageData.charts.map((chart) => {
      const figure = addHtml(document.getElementById("charts"), "figure");
      const caption = addHtml(figure, "figcaption");
      const svg = addSvg(figure, "svg", { role: "img", "aria-label": chart.title });
      return { chart, figure, caption, svg };
    });
    const caption = document.querySelector(".wide figcaption");
    for (const state of STATES) this.addKey(caption, state, state, "block");
  }

  addKey(caption, label, colour, style) {
    const key = addHtml(caption, "span");
    addHtml(key, "i", "", style).style.color = `var(--${colour})`;
    key.append(label);
  }

  // `origin` is taken off the times in labels, and `trip` is marked.
  draw(sources, span, origin = 0, trip = null) {
    Object.assign(this, { sources, origin, trip });
    const hasData = (line) => sources[line.source]?.columns[line.column]?.[0].some((value) => value !== null);
    // Hiding comes first, since it sets the widths of the others.
    for (const { chart, figure } of this.figures) figure.hidden = !chart.lines.some(hasData);
    this.drawStates(span);
    for (const item of this.figures.filter(({ figure }) => !figure.hidden)) {
      const lines = item.chart.lines.filter(hasData);
      this.drawChart(item, lines, item.chart.own_time_axis ? extent(sources[lines[0].source].t) : span);
    }
  }

  drawTimeAxis(svg, [from, to], unit = " s") {
    const origin = unit === " s" ? this.origin : 0;
    svg.replaceChildren();
    const { width, height } = svg.getBoundingClientRect();
    const inner = Math.max(width - MARGIN.left - MARGIN.right, 1);
    const bottom = height - MARGIN.bottom;
    const x = (t) => MARGIN.left + ((t - from) / (to - from)) * inner;
    for (const tick of ticks([from - origin, to - origin], inner / 70)) {
      const at = x(tick.value + origin);
      addSvg(svg, "line", { x1: at, x2: at, y1: MARGIN.top, y2: bottom + 4, class: "grid" });
      const anchor = at > width - 24 ? "end" : "middle";
      addSvg(svg, "text", { x: at, y: height - 4, "text-anchor": anchor }, tick.label + unit);
    }
    const timeAt = (pixel) => from + ((pixel - MARGIN.left) / inner) * (to - from);
    // A nested svg clips what is drawn in it.
    const addPlot = () =>
      addSvg(svg, "svg", { x: MARGIN.left, width: inner, height, viewBox: `${MARGIN.left} 0 ${inner} ${height}` });
    const label = (t) => (t - origin).toFixed(unit === " s" ? 4 : 1) + unit;
    return { x, timeAt, label, addPlot, bottom, right: MARGIN.left + inner };
  }

  drawStates(span) {
    const svg = document.getElementById("states");
    const frame = this.drawTimeAxis(svg, span);
    const { t, columns } = this.sources.status;
    const plot = frame.addPlot();
    const longest = longestStep(t);
    for (const state of STATES) {
      const boxes = t.map((start, index) => {
        if (!columns[state]?.[1][index]) return "";
        const end = t[index + 1] - start <= longest ? t[index + 1] : start;
        return `M${frame.x(start)},4h${Math.max(frame.x(end) - frame.x(start), 0) + 1}v18H${frame.x(start)}Z`;
      });
      addSvg(plot, "path", { d: boxes.join(""), style: `fill:var(--${state});fill-opacity:1;stroke:none` });
    }
  }

  drawChart({ chart, caption, svg }, lines, span) {
    caption.replaceChildren();
    addHtml(addHtml(caption, "h2", chart.title), "small", chart.unit);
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
    if (this.trip !== null) {
      const at = frame.x(this.trip);
      addSvg(plot, "line", { x1: at, x2: at, y1: MARGIN.top, y2: frame.bottom, class: "trip" });
    }
    for (const { line, runs } of drawn) {
      const d = runs.map((run) => outline(run, frame.x, y, line)).join("");
      const fill = line.style === "dashed" || line.style === "dotted" ? "fill:none" : "";
      addSvg(plot, "path", { d, class: line.style, style: `color:var(--${line.colour});${fill}` });
    }
    this.followPointer(svg, frame, drawn, chart.own_time_axis ? null : this.onZoom);
  }

  followPointer(svg, frame, drawn, onZoom) {
    const overlay = addSvg(svg, "g", {});
    const pixelOf = (event) => event.clientX - svg.getBoundingClientRect().left;
    let dragFrom = null;
    svg.onpointerdown = (event) => (dragFrom = onZoom && pixelOf(event));
    svg.onpointerleave = () => {
      dragFrom = null;
      overlay.replaceChildren();
    };
    svg.onpointerup = (event) => {
      const ends = [dragFrom, pixelOf(event)];
      dragFrom = null;
      if (ends[0] !== null && Math.abs(ends[1] - ends[0]) > 5) onZoom(extent(ends.map(frame.timeAt)));
    };
    svg.ondblclick = () => onZoom?.(null);
    svg.onpointermove = (event) => {
      const pixel = pixelOf(event);
      const t = frame.timeAt(pixel);
      overlay.replaceChildren();
      if (dragFrom !== null) {
        const box = { x: Math.min(pixel, dragFrom), width: Math.abs(pixel - dragFrom), height: frame.bottom };
        addSvg(overlay, "rect", { ...box, class: "selection" });
      }
      const parts = drawn.flatMap(({ line, runs }) => {
        const point = runs.find((run) => run[0].t <= t && t <= run.at(-1).t)?.find((one) => one.t >= t);
        if (!point || line.style === "band") return [];
        const ends = new Set([point.low, point.high].map((value) => Number(value.toPrecision(3))));
        return [`${line.label} ${[...ends].join(" to ")}`];
      });
      addSvg(overlay, "line", { x1: pixel, x2: pixel, y1: MARGIN.top, y2: frame.bottom, class: "cursor" });
      const reading = [frame.label(t), ...parts].join(" · ");
      addSvg(overlay, "text", { x: MARGIN.left, y: 11, class: "reading" }, reading);
    };
  }
}
