// The parts that process diagrams are drawn from.

import { showing } from "../controls/fields.js";
import { svg } from "../core/dom.js";
import { plant, share, value } from "../core/plant.js";
import { follow } from "../core/updates.js";

export const path = (kind, d) => svg("path", { class: kind, d });
export const pipe = (d) => path("pipe", d);
export const label = (x, y, words) => svg("text", { x, y }, words);
const loopOf = (input) => Object.keys(plant.about.loops).find((name) => plant.about.loops[name].measurement === input);

/** An arrowhead whose tip is at x, y; it points down unless turned. */
export const arrow = (x, y, degrees = 0) =>
  svg("path", { class: "solid", d: "M0 0l-6-11h12z", transform: `translate(${x} ${y}) rotate(${degrees})` });

/** An instrument's name and value, centred on x, y. An alarm shows as a frame and in words. */
export function readout(x, y, instrument) {
  const name = plant.about.outputs[instrument] ?? `${instrument}.PV`;
  if (!plant.tags.has(name)) return null;
  const frame = svg("rect", { x: x - 60, y: y - 24, width: 120, height: 48, rx: 4 });
  const caption = label(x, y - 6);
  const number = follow(svg("text", { x, y: y + 16, class: "value", "data-tag": name }), (text) => {
    showing(name)(text);
    text.style.fontSize = text.textContent.length > 9 ? "15px" : "";
  });
  return follow(svg("g", {}, svg("title", {}, plant.tags.get(name).description), frame, caption, number), () => {
    const alarm = plant.online && plant.alarms.find((each) => each.watches === name && each.active && each.state !== "Shelved");
    frame.setAttribute("class", `frame ${alarm ? alarm.priority : ""}`);
    caption.textContent = alarm ? `${instrument} ▲ ${alarm.condition}` : instrument;
  });
}

/** An open tank that fills with its level, with a dashed line at its set point. */
export function tank(x, y, width, height, input) {
  const name = `${input}.PV`;
  const top = (number) => y + height - 0.92 * height * share(name, number);
  const liquid = plant.tags.has(name) && follow(svg("rect", { class: "liquid", x, width }), (shape) => {
    shape.setAttribute("y", top());
    shape.setAttribute("height", y + height - top());
  });
  const target = loopOf(input) && follow(path("signal", ""), (line) => {
    const setpoint = value(`${loopOf(input)}.SP`);
    line.setAttribute("d", setpoint === null ? "M0 0" : `M${x} ${top(setpoint)}h${width}`);
  });
  const inside = follow(svg("rect", { class: "inside", x, y, width, height }), (shape) =>
    shape.classList.toggle("unknown", value(name) === null)); // so that it cannot pass for empty
  return [inside, liquid, target, path("wall", `M${x} ${y}v${height}h${width}v${-height}`)];
}

export const handValve = (x, y, degrees = 0) =>
  svg("path", { class: "part", d: "M-14-9v18l28-18v18z", transform: `translate(${x} ${y}) rotate(${degrees})` });

export const valve = (x, y, degrees = 0) =>
  svg("path", {
    class: "part",
    d: "M-17-11v22l34-22v22zM0 0v-18M-12-18a12 11 0 0 1 24 0z",
    transform: `translate(${x} ${y}) rotate(${degrees})`,
  });

export const pump = (x, y) => [
  svg("circle", { class: "part", cx: x, cy: y, r: 19 }),
  path("solid", `M${x} ${y - 13}l11 19h-22z`),
];

/** A stirred vessel in its jacket, centred on x. */
export const reactor = (x) => [
  path("part", `M${x - 132} 190v150a132 80 0 0 0 264 0v-150z`),
  path("inside", `M${x - 105} 130q105-55 210 0v205a105 58 0 0 1-210 0z`),
  path("liquid", `M${x - 105} 175h210v160a105 58 0 0 1-210 0z`),
  path("wall", `M${x - 105} 130q105-55 210 0v205a105 58 0 0 1-210 0z`),
  path("wall", `M${x} 70v265`),
  path("part", `M${x} 335c-62-28-62 28 0 0c62-28 62 28 0 0`),
  svg("rect", { class: "part", x: x - 17, y: 36, width: 34, height: 36, rx: 4 }),
  label(x, 59, "M"),
];
