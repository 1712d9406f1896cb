// Draws the report's plots. All share one time window. Names reach the page only through textContent and fillText.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const LEFT = 74, RIGHT = 10, TOP = 6, BOTTOM = 20;
const whole = [0, Math.max(data.duration, 1e-3)];
let view = whole, cursor = null, dragStart = null, frame = 0;

const bytes = (text) => Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
const floats = (text) => new Float64Array(bytes(text).buffer);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const short = (value, digits = 4) => String(Number(value.toPrecision(digits)));

// A table holds, for each span of ticks, the lowest and highest value of each column. Column 0 is time.
for (const table of Object.values(data.tables)) {
  table.low = table.low.map(floats);
  table.high = table.high ? table.high.map(floats) : table.low;
}

function element(tag, parent, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

/** The last span that starts at or before a time, or the first. */
function spanAt(table, time) {
  let low = 0, high = table.low[0].length;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (table.low[0][middle] <= time) low = middle;
    else high = middle;
  }
  return low;
}

/** The spans in view, as stretches that neither a missing value nor a gap in time breaks. */
function stretches(table, column, window = view) {
  const found = [], last = Math.min(spanAt(table, window[1]) + 1, table.low[0].length - 1);
  let open = null;
  for (let i = spanAt(table, window[0]); i <= last; i++) {
    if (Number.isNaN(table.low[column][i])) open = null;
    else if (open && table.low[0][i] - table.high[0][i - 1] <= table.gap) open.push(i);
    else found.push((open = [i]));
  }
  return found;
}

function roundTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step), length = Math.min(Math.floor(high / step) - first + 1, 50);
  return Array.from({ length }, (_, i) => (first + i) * step);
}

function valueRange(panel) {
  let low = Infinity, high = -Infinity;
  for (const series of panel.series) {
    const table = data.tables[series.table];
    for (const i of stretches(table, series.column).flat()) {
      low = Math.min(low, table.low[series.column][i]);
      high = Math.max(high, table.high[series.column][i]);
    }
  }
  for (const level of panel.levels) [low, high] = [Math.min(low, level), Math.max(high, level)];
  if (low > high) return [-1, 1];
  const pad = Math.max((high - low) * 0.08, Math.abs(high) * 1e-6) || 1;
  return [low - pad, high + pad];
}

function begin(panel) {
  const { canvas } = panel, ratio = window.devicePixelRatio || 1;
  const width = canvas.clientWidth, height = canvas.clientHeight;
  [canvas.width, canvas.height] = [width * ratio, height * ratio];
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", lineJoin: "round", textBaseline: "middle" });
  return { pen, right: width - RIGHT, bottom: height - BOTTOM };
}

function rule(pen, name, x0, y0, x1, y1, dash = []) {
  pen.strokeStyle = colour(name);
  pen.lineWidth = 1;
  pen.setLineDash(dash);
  pen.stroke(new Path2D(`M${x0} ${y0}L${x1} ${y1}`));
}

function label(pen, text, x, y, textAlign) {
  Object.assign(pen, { fillStyle: colour("faint"), textAlign }).fillText(text, x, y);
}

function box(pen, name, alpha, x0, x1, y0, y1) {
  Object.assign(pen, { fillStyle: colour(name), globalAlpha: alpha }).fillRect(x0, y0, Math.max(x1 - x0, 1), y1 - y0);
  pen.globalAlpha = 1;
}

function drawAxes({ pen, left = LEFT, right, bottom }, x, xTicks, y, yTicks, unit = "") {
  for (const value of xTicks) {
    rule(pen, "rule", x(value), TOP, x(value), bottom);
    label(pen, short(value, 10) + unit, x(value), bottom + 11, x(value) > right - 20 ? "right" : "center");
  }
  for (const value of yTicks) {
    rule(pen, "rule", left, y(value), right, y(value));
    label(pen, short(value, 9), left - 6, y(value), "right");
  }
}

/** A line, which widens to the band between lowest and highest where spans hold several ticks. */
function drawSeries(pen, series, x, y) {
  const table = data.tables[series.table], low = table.low[series.column], high = table.high[series.column];
  const at = (i) => x((table.low[0][i] + table.high[0][i]) / 2), isThinned = low !== high;
  pen.strokeStyle = pen.fillStyle = colour(series.colour);
  pen.lineWidth = series.dashed ? 1.2 : 1.6;
  pen.setLineDash(series.dashed && !isThinned ? [5, 4] : []);
  for (const stretch of stretches(table, series.column)) {
    if (stretch.length === 1) pen.fillRect(at(stretch[0]) - 1, y(high[stretch[0]]) - 1, 2, 2);
    pen.beginPath();
    stretch.forEach((i, place) => {
      if (series.held && place && !isThinned) pen.lineTo(at(i), y(high[i - 1]));
      pen.lineTo(at(i), y(high[i]));
    });
    if (isThinned) {
      for (const i of stretch.reverse()) pen.lineTo(at(i), y(low[i]));
      pen.closePath();
      pen.globalAlpha = 0.45;
      pen.fill();
      pen.globalAlpha = 1;
    }
    pen.stroke();
  }
}

/** A bar wherever any tick of a span was in this lane's mode. */
function drawLane(pen, series, x, top, bottom) {
  const table = data.tables[series.table], isOn = (i) => table.high[series.column][i] > 0;
  for (const stretch of stretches(table, series.column)) {
    let start = null;
    for (const i of stretch.filter(isOn)) {
      const isLast = i === stretch.at(-1);
      start ??= table.low[0][i];
      if (!isLast && isOn(i + 1)) continue;
      box(pen, series.colour, 1, x(start), x(isLast ? table.high[0][i] : table.low[0][i + 1]), top + 2, bottom - 2);
      start = null;
    }
  }
}

function drawPanel(panel) {
  const area = begin(panel), { pen, right, bottom } = area;
  const [low, high] = panel.lanes ? [panel.series.length, 0] : valueRange(panel);
  const x = (time) => LEFT + ((time - view[0]) / (view[1] - view[0])) * (right - LEFT);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - TOP);
  const yTicks = panel.lanes ? [] : roundTicks(low, high, (bottom - TOP) / 22);
  drawAxes(area, x, roundTicks(...view, (right - LEFT) / 80), y, yTicks, " s");
  if (panel.lanes) panel.series.forEach((series, lane) => label(pen, series.name, LEFT - 6, y(lane + 0.5), "right"));
  pen.clip(new Path2D(`M${LEFT} ${TOP}H${right}V${bottom}H${LEFT}Z`));
  for (const band of data.bands) box(pen, band.colour, 0.15, x(band.start), x(band.end), TOP, bottom);
  for (const level of panel.levels) rule(pen, "red", LEFT, y(level), right, y(level), [5, 4]);
  panel.series.forEach((series, lane) => {
    if (panel.lanes) drawLane(pen, series, x, y(lane), y(lane + 1));
    else drawSeries(pen, series, x, y);
    if (series.readout) series.readout.textContent = readout(series);
  });
  if (cursor !== null) rule(pen, "faint", x(cursor), TOP, x(cursor), bottom);
  if (dragStart !== null) box(pen, "blue", 0.15, ...[x(dragStart), x(cursor)].sort((a, b) => a - b), TOP, bottom);
}

function readout(series) {
  if (cursor === null) return "";
  const table = data.tables[series.table], i = spanAt(table, cursor);
  const low = table.low[series.column][i], high = table.high[series.column][i];
  if (!Number.isFinite(low) || cursor < table.low[0][i] || cursor - table.high[0][i] > table.gap) return " none";
  return short(low) === short(high) ? ` ${short(low)}` : ` ${short(low)} to ${short(high)}`;
}

/** The path from above at equal scales, over the unsafe ground, with the part in the time window picked out. */
function drawMap(map) {
  const area = begin(map), { pen, right, bottom } = area, [x0, x1, y0, y1] = map.extent;
  const scale = Math.min((right - LEFT) / (x1 - x0), (bottom - TOP) / (y1 - y0));
  const x = (value) => (LEFT + right) / 2 + (value - (x0 + x1) / 2) * scale;
  const y = (value) => (TOP + bottom) / 2 - (value - (y0 + y1) / 2) * scale;
  const [xTicks, yTicks] = [roundTicks(x0, x1, (x(x1) - x(x0)) / 60), roundTicks(y0, y1, (y(y0) - y(y1)) / 40)];
  drawAxes({ ...area, left: x(x0), right: x(x1) }, x, xTicks, y, yTicks);
  const unsafe = new Path2D();
  for (const [left, end, low, high] of map.unsafe) unsafe.rect(x(left), y(high), x(end) - x(left), y(low) - y(high));
  Object.assign(pen, { fillStyle: colour("red"), globalAlpha: 0.2 }).fill(unsafe);
  pen.globalAlpha = 1;
  pen.save();
  pen.beginPath();
  pen.rect(x(x0), y(y1), x(x1) - x(x0), y(y0) - y(y1));
  pen.clip();
  for (const [east, north] of map.returns ?? []) pen.fillRect(x(east) - 1, y(north) - 1, 2, 2);
  for (const corners of map.outlines ?? []) {
    Object.assign(pen, { strokeStyle: colour("purple"), lineWidth: 1.5 }).beginPath();
    for (const [east, north] of corners) pen.lineTo(x(east), y(north));
    pen.closePath();
    pen.stroke();
  }
  pen.restore();
  const table = data.tables.states, [across, up] = map.columns;
  const middle = (column, i) => (table.low[column][i] + table.high[column][i]) / 2;
  const point = (i) => [x(middle(across, i)), y(middle(up, i))];
  for (const [name, lineWidth, window] of [["grey", 1, whole], ["blue", 2.2, view]]) {
    Object.assign(pen, { strokeStyle: colour(name), lineWidth }).beginPath();
    for (const stretch of stretches(table, across, window)) {
      pen.moveTo(...point(stretch[0]));
      for (const i of stretch) pen.lineTo(...point(i));
    }
    pen.stroke();
  }
  pen.beginPath();
  pen.arc(...point(spanAt(table, cursor ?? view[0])), 4.5, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: colour("ink") }).fill();
}

function draw() {
  frame = 0;
  const digits = Math.max(2, 2 - Math.floor(Math.log10(view[1] - view[0])));
  const at = cursor === null ? "" : `, at ${cursor.toFixed(digits)} s`;
  document.getElementById("window").value = `${view[0].toFixed(digits)} to ${view[1].toFixed(digits)} s${at}`;
  for (const panel of data.panels) (panel.extent ? drawMap : drawPanel)(panel);
}

function redraw() {
  frame ||= requestAnimationFrame(draw);
}

function show(start, end) {
  const width = Math.min(Math.max(end - start, 1e-3), whole[1]);
  start = Math.max(0, Math.min(start, whole[1] - width));
  view = [start, start + width];
  redraw();
}

function zoom(factor, about = (view[0] + view[1]) / 2) {
  show(about + (view[0] - about) * factor, about + (view[1] - about) * factor);
}

function listen(canvas) {
  const secondsPerPixel = () => (view[1] - view[0]) / (canvas.clientWidth - LEFT - RIGHT);
  const timeAt = (event) => Math.min(view[1], view[0] + Math.max(0, event.offsetX - LEFT) * secondsPerPixel());
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    dragStart = cursor = timeAt(event);
  };
  canvas.onpointermove = (event) => {
    cursor = timeAt(event);
    redraw();
  };
  canvas.onpointerup = () => {
    if (dragStart !== null && Math.abs(cursor - dragStart) > 4 * secondsPerPixel()) {
      show(Math.min(dragStart, cursor), Math.max(dragStart, cursor));
    }
    dragStart = null;
  };
  canvas.onpointerleave = canvas.onpointercancel = () => {
    dragStart = cursor = null;
    redraw();
  };
  canvas.ondblclick = () => show(...whole);
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(event.deltaY < 0 ? 0.8 : 1.25, timeAt(event));
  }, { passive: false });
}

for (const panel of data.panels) {
  const figure = element("figure", document.getElementById("plots")), caption = element("figcaption", figure);
  element("strong", caption, panel.title);
  element("span", caption, panel.about, "about");
  for (const series of panel.lanes ? [] : panel.series.filter((each) => each.name)) {
    const key = element("span", caption, "", "key");
    element("i", key, "", series.dashed ? "dashed" : "").style.borderColor = `var(--${series.colour})`;
    key.append(series.name);
    series.readout = element("b", key);
  }
  panel.canvas = element("canvas", figure);
  panel.canvas.style.height = `${panel.height}px`;
  panel.canvas.setAttribute("role", "img");
  panel.canvas.setAttribute("aria-label", `${panel.title}. ${panel.about}`);
  if (!panel.extent) listen(panel.canvas);
}

const pan = (share) => show(...view.map((time) => time + share * (view[1] - view[0])));
const actions = {
  "zoom-in": () => zoom(0.5), "zoom-out": () => zoom(2), earlier: () => pan(-0.5), later: () => pan(0.5),
  reset: () => show(...whole),
};
for (const [id, action] of Object.entries(actions)) document.getElementById(id).onclick = action;
for (const button of document.querySelectorAll("button[data-start]")) {
  button.onclick = () => {
    const start = Number(button.dataset.start), end = Number(button.dataset.end), pad = (end - start) / 4 + 0.25;
    show(start - pad, end + pad);
    document.getElementById("plots").scrollIntoView();
  };
}
window.onresize = matchMedia("(prefers-color-scheme: dark)").onchange = redraw;
draw();
