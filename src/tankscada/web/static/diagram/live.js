// What a bound symbol does, in a drawing of either kind. A binding is `{ name, tag }`.

import { setText, svg } from "../core/dom.js";
import { isBad, ownerOf, plant, share, shown, value } from "../core/plant.js";
import { followTroubles } from "../core/troubles.js";
import { follow } from "../core/updates.js";
import { openFaceplate } from "../faceplates/open.js";

const LETTER_WIDTH = 0.62; // of the font's size, in the widest of the usual fonts
const ALERT_FONT_SIZE = 12;
const MOST_ALERTS = 2;
const LEAST_OPEN = 0.005; // of its range; a valve below this is shut

export function setAll(element, attributes) {
  for (const [name, setting] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(setting)) element.setAttribute(name, setting);
  }
}

/** Where things are is known only once the drawing is on the screen. */
export function whenShown(picture, measure) {
  const observer = new ResizeObserver(() => {
    if (!picture.getBoundingClientRect().width) return;
    observer.disconnect();
    measure();
  });
  observer.observe(picture);
}

const widthOf = (words, fontSize) => words.length * fontSize * LETTER_WIDTH;

/** Set a text, in smaller letters if it would not fit. */
export function fitWords(text, words, fontSize, width) {
  setText(text, words);
  setAll(text, { "font-size": (fontSize * Math.min(1, width / widthOf(words, fontSize))).toFixed(1) });
}

export function makeButton(element, { name, tag }) {
  setAll(element, { role: "button", tabindex: 0, "aria-label": `Open ${name}` });
  element.classList.add("opens");
  const { description } = plant.tags.get(tag);
  if (description && !element.matches("text, tspan")) element.append(svg("title", {}, description));
  const open = (event) => {
    event.preventDefault(); // or Space would scroll
    event.stopPropagation(); // or a group around it would open too
    openFaceplate(name);
  };
  element.addEventListener("click", open);
  element.addEventListener("keydown", (event) => ["Enter", " "].includes(event.key) && open(event));
  return element;
}

/** "on", "off" or "unknown". */
export function stateOf(tag) {
  if (value(tag) === null) return "unknown";
  return share(tag) > LEAST_OPEN ? "on" : "off";
}

/** The set point of the loop that holds this measurement, from 0 to 1; or null. */
export function setpointShare(tag) {
  const owner = ownerOf(tag);
  const holdsIt = ([name, loop]) => name === owner || loop.measurement === owner;
  const [loop] = (tag.endsWith(".PV") && Object.entries(plant.about.loops).find(holdsIt)) || [];
  const setpoint = loop ? value(`${loop}.SP`) : null;
  return setpoint === null ? null : share(tag, setpoint);
}

/** A text that shows a tag's value, centred on x. */
export function valueText(tag, { x, y, fontSize, width }) {
  return follow(svg("text", { x, y, class: "value", "data-tag": tag }), (text) => {
    fitWords(text, shown(tag), fontSize, width);
    text.classList.toggle("unknown", isBad(tag));
  });
}

/** Hatching, for whatever has no value: it must not pass for empty, shut or stopped. */
export const hatching = (id, transform = "") =>
  svg("pattern", {
    id,
    width: 8,
    height: 8,
    patternUnits: "userSpaceOnUse",
    patternTransform: `${transform} rotate(45)`,
  }, svg("rect", { class: "hatch-ground", width: 8, height: 8 }), svg("rect", { class: "hatch", width: 2, height: 8 }));

/** The worst troubles, in words, side by side in a strip that is centred on 0 and hangs from 0. */
export function alertStrip(name, width, whenChanged) {
  return followTroubles(svg("g", { class: "alerts" }), name, (strip, found) => {
    strip.replaceChildren(...badges(found, width));
    whenChanged(found[0]?.kind ?? "none");
  });
}

function badges(found, width) {
  const worst = found.slice(0, MOST_ALERTS);
  if (found.length > MOST_ALERTS) worst.push({ kind: "quiet", words: `+${found.length - MOST_ALERTS}` });
  const wanted = worst.map(({ words }) => widthOf(words, ALERT_FONT_SIZE) + 6);
  const total = wanted.reduce((sum, each) => sum + each, 0);
  let left = -width / 2;
  return worst.map(({ kind, words, unacknowledged }, position) => {
    const room = (wanted[position] * width) / total;
    const text = svg("text", { x: left + room / 2, y: 13, "font-size": ALERT_FONT_SIZE }, words);
    if (total > width) setAll(text, { textLength: room - 4, lengthAdjust: "spacingAndGlyphs" });
    const ground = svg("rect", { x: left, width: room, height: 18 });
    left += room;
    return svg("g", { "data-trouble": kind, "data-new": Boolean(unacknowledged) }, ground, text);
  });
}
