// Runs a report's script on as much of a browser as it uses, and prints what it shows after each gesture.
// The standard input holds, as JSON, the script, its data, the ids in the page and the gestures.
"use strict";

const { script, data, ids, gestures } = JSON.parse(require("fs").readFileSync(0, "utf8"));
const made = [], frames = [], nothing = () => {};

/** Its methods have these names. A browser passes over a number that is not finite in silence, and this does not. */
function recorder(names, calls) {
  const record = (name) => (...values) => {
    if (/NaN|Infinity|undefined/.test(values.join(" "))) throw new Error(`${name}(${values})`);
    calls.push([name, ...values]);
  };
  return Object.fromEntries(names.split(" ").map((name) => [name, record(name)]));
}

function element(tag) {
  const one = { tag, style: {}, clientWidth: 884, clientHeight: 200, appendChild: (child) => child };
  const pen = "arc beginPath clip closePath fill fillRect fillText lineTo moveTo rect restore save scale setLineDash stroke";
  one.getContext = () => recorder(pen, (one.calls = []));
  one.append = one.setAttribute = one.setPointerCapture = one.addEventListener = nothing;
  made.push(one);
  return one;
}

const byId = Object.fromEntries(ids.map((id) => [id, element("")]));
byId.data.textContent = data;
require("vm").runInNewContext(script, {
  atob,
  window: {},
  document: { createElement: element, getElementById: (id) => byId[id] ?? null, querySelectorAll: () => [] },
  getComputedStyle: () => ({ getPropertyValue: (name) => name }),
  matchMedia: () => ({}),
  requestAnimationFrame: (draw) => frames.push(draw),
  Path2D: function (outline = "") {
    const path = recorder("start rect", []);
    path.start(outline);
    return path;
  },
});

const all = (tag) => made.filter((one) => one.tag === tag);
const shown = [[], ...gestures].map(([name, offsetX]) => {
  if (offsetX !== undefined) all("canvas").at(-1)[`on${name}`]({ offsetX });
  else if (name) byId[name].onclick();
  while (frames.length) frames.shift()();
  const readouts = all("b").map((one) => one.textContent.trim());
  return { window: byId.window.value, readouts, canvases: all("canvas").map((one) => one.calls) };
});
console.log(JSON.stringify(shown));
