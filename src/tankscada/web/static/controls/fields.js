// Elements that show a tag, and the fitting control for one that can be written.

import { el, faint, row, setText } from "../core/dom.js";
import { isBad, plant, shown, value } from "../core/plant.js";
import { followTroubles } from "../core/troubles.js";
import { follow } from "../core/updates.js";
import { action } from "./buttons.js";
import { choiceEntry, numberEntry } from "./entries.js";
import { agreed } from "./question.js";

const LONGEST_HINT = 1e5; // a range beyond it is no real limit

export function showValue(element, name) {
  setText(element, shown(name));
  element.classList.toggle("bad", isBad(name));
}

export const reading = (name, kind = "") =>
  follow(el("span", { class: kind, "data-tag": name }), (element) => showValue(element, name));

/** Its alarms, trips and bad quality, on a line that keeps its place when there are none. */
export function flags(name) {
  return followTroubles(el("div", { class: "flags" }), name, (line, found) => {
    line.title = found.map(({ words }) => words).join(", ");
    line.replaceChildren(...found.map(({ kind, words, unacknowledged }) =>
      el("span", { class: `flag ${kind} ${unacknowledged ? "unacknowledged" : ""}` }, words)));
  });
}

/** Switching on is asked about. Switching off is never held up. */
function onOff(name, { usable }) {
  const ask = () => agreed(`Switch ${name} on?`, "Switch on", el("p", {}, plant.tags.get(name).description));
  const pressedAt = (state) => (button) => (button.ariaPressed = value(name) === state);
  return row(
    follow(action("On", name, true, { label: `${name} on`, usable, ask }), pressedAt(1)),
    follow(action("Off", name, false, { label: `${name} off`, usable }), pressedAt(0)));
}

function control(tag, options) {
  if (!tag.writer) return reading(tag.name);
  if (tag.states.length) return choiceEntry(tag.name);
  return tag.type === "Boolean" ? onOff(tag.name, options) : numberEntry(tag.name, options);
}

function hint({ writer, type, range, unit }) {
  const bounded = type === "Double" && range?.every((end) => Math.abs(end) < LONGEST_HINT);
  const limits = bounded ? range.join(range[0] < 0 ? " to " : "–") : "";
  const words = writer ? `${limits} ${unit}`.trim() : "";
  return words && ` (${words})`;
}

export function field(name, caption = name.split(".").at(-1).replaceAll("_", " "), options = {}) {
  const tag = plant.tags.get(name);
  return el("div", { class: "field", title: tag.description }, faint(caption, hint(tag)), control(tag, options));
}

export const fields = (names, options = {}) =>
  el("div", { class: "fields" }, names.map((name) => field(name, undefined, options)));
