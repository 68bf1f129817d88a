// One loop: its bars, its entries and its mode.

import { action } from "../controls/buttons.js";
import { field, fields, flags, reading } from "../controls/fields.js";
import { el, faint } from "../core/dom.js";
import { existing, plant, tagsUnder, value } from "../core/plant.js";
import { follow } from "../core/updates.js";
import { gauge } from "./gauge.js";
import { faceplateLink } from "./links.js";

const [MANUAL, CASCADE, REMOTE] = [0, 2, 3];
const EVERYDAY = ["PV", "SP", "OP", "Mode", "Ratio", "Selected"];

/** A constraint only limits another loop, so its output is never written. */
const isConstraint = (name) => plant.tags.has(`${name}.Selected`);

function modeButtons(name) {
  const mode = `${name}.Mode`;
  const hasPrimary = Object.values(plant.about.loops).some((other) => other.cascade_to === name);
  const applies = { [CASCADE]: hasPrimary || plant.tags.has(`${name}.Ratio`), [REMOTE]: !isConstraint(name) };
  const buttons = plant.tags.get(mode).states.map((state, number) => {
    if (applies[number] === false) return null;
    const button = action(state, mode, number, { label: `${name} ${state}` });
    return follow(button, () => (button.ariaPressed = value(mode) === number));
  });
  return el("div", { class: "modes", role: "group", "aria-label": `${name} mode` }, buttons);
}

export function describeLoop(name) {
  const { description, measurement } = plant.about.loops[name];
  return description || plant.tags.get(`${measurement}.PV`).description;
}

export function loopPlate(name) {
  const [description, { measurement }] = [describeLoop(name), plant.about.loops[name]];
  const [pv, sp, op, mode] = ["PV", "SP", "OP", "Mode"].map((part) => `${name}.${part}`);
  const takesOutput = () => !isConstraint(name) && [MANUAL, REMOTE].includes(value(mode));
  return el("section", { class: "faceplate", "aria-label": name },
    el("h2", { class: "one-line", title: description }, faceplateLink(name), " ", faint(description)),
    flags(name),
    el("div", { class: "body" },
      gauge("PV", pv, { instrument: measurement, setpoint: sp }),
      gauge("OP", op),
      el("div", { class: "entries" },
        reading(pv, "reading"),
        field(sp, "Set point", { usable: () => value(mode) !== CASCADE }),
        field(op, "Output", { usable: takesOutput }),
        existing([`${name}.Ratio`, `${name}.Selected`]).map((tag) => field(tag)))),
    modeButtons(name));
}

export function tuning(name) {
  const isTuning = (tag) => !EVERYDAY.includes(tag.slice(name.length + 1)) && !tag.includes("Alarm.");
  const tags = tagsUnder(name).filter(isTuning);
  return tags.length > 0 && el("section", {}, el("h3", {}, "Tuning"), fields(tags, { relative: true }));
}
