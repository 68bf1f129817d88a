// One loop: its bars, its mode, its entries and its tuning.

import { action, field, fields, reading } from "../controls/fields.js";
import { el, faint, panel } from "../core/dom.js";
import { plant, share, tagsUnder, value } from "../core/plant.js";
import { follow } from "../core/updates.js";

const [MANUAL, , CASCADE, REMOTE] = [0, 1, 2, 3];
const percent = (fraction) => `${100 * fraction}%`;

function gauge(caption, name, ...parts) {
  const fill = follow(el("div", { class: "fill" }), (bar) => (bar.style.height = percent(share(name))));
  return el("div", { class: "gauge", "aria-hidden": "true" }, el("div", { class: "track" }, parts[0], fill, parts[1]), faint(caption));
}

export function faceplate(name) {
  const loop = plant.about.loops[name];
  const [pv, sp, op, mode] = ["PV", "SP", "OP", "Mode"].map((part) => `${name}.${part}`);
  const limit = (which, otherwise) => {
    const number = value(`${loop.measurement}.Alarm.${which}`);
    return number === null ? otherwise : share(pv, number);
  };
  const normal = follow(el("div", { class: "normal" }), (band) => {
    band.style.bottom = percent(limit("Lo", 0));
    band.style.top = percent(1 - limit("Hi", 1));
  });
  const target = follow(el("div", { class: "mark" }), (mark) => {
    mark.hidden = value(sp) === null;
    mark.style.bottom = percent(share(pv, value(sp)));
  });
  const hasPrimary = Object.values(plant.about.loops).some((other) => other.cascade_to === name);
  const isConstraint = plant.tags.has(`${name}.Selected`); // its output is never written
  const everyday = [`${name}.Ratio`, `${name}.Selected`].filter((tag) => plant.tags.has(tag));
  const modes = plant.tags.get(mode).states.map((state, number) =>
    (number !== CASCADE || hasPrimary || plant.tags.has(`${name}.Ratio`)) && (number !== REMOTE || !isConstraint) &&
    follow(action(state, mode, number, `${name} ${state}`), (button) => (button.ariaPressed = value(mode) === number)));
  const more = tagsUnder(name).filter((tag) => ![pv, sp, op, mode, ...everyday].includes(tag) && !tag.includes("Alarm."));

  const plate = panel("faceplate",
    el("h2", {}, name, " ", faint(loop.description)),
    el("div", { class: "body" },
      gauge("PV", pv, normal, target),
      gauge("OP", op),
      el("div", { class: "entries" },
        reading(pv, "reading"),
        field(sp, "Set point", { instant: true, allowed: () => value(mode) !== CASCADE }),
        field(op, "Output", { instant: true, allowed: () => !isConstraint && [MANUAL, REMOTE].includes(value(mode)) }),
        everyday.map((tag) => field(tag)))),
    el("div", { class: "modes", role: "group", "aria-label": `${name} mode` }, modes),
    more.length > 0 && el("details", {}, el("summary", {}, "Tuning"), fields(more, (tag) => tag.slice(name.length + 1))));
  plate.ariaLabel = name;
  return plate;
}
