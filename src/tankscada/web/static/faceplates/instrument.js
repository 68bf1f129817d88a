// A measurement with its alarm limits, and an output: a valve, a motor or a heater.

import { action } from "../controls/buttons.js";
import { field, fields, flags, reading } from "../controls/fields.js";
import { agreed } from "../controls/question.js";
import { el, faint } from "../core/dom.js";
import { existing, mainTag, plant } from "../core/plant.js";
import { gauge } from "./gauge.js";

const LIMITS = ["HiHi", "Hi", "Lo", "LoLo"];

function plate(name, ...controls) {
  const tag = plant.tags.get(mainTag(name));
  const bar = tag.type === "Double" && tag.range && gauge("", tag.name, { instrument: name });
  return el("section", { class: "faceplate instrument" },
    flags(name),
    el("div", { class: "body" }, bar, el("div", { class: "entries" }, reading(tag.name, "reading"), controls)));
}

export function alarmLimits(name) {
  const limits = existing(LIMITS.map((limit) => `${name}.Alarm.${limit}`));
  const title = el("h3", {}, `Alarm limits of ${name}`);
  return limits.length > 0 && el("section", {}, title, fields(limits, { alwaysAsk: true }));
}

export function measurementPlate(name) {
  const ask = () => agreed(`Reset ${name}?`, "Reset", el("p", {}, "What it has counted so far is lost."));
  const resets = existing([`${name}.Reset`]).map((tag) => action("Reset", tag, true, { label: `Reset ${name}`, ask }));
  return plate(name, resets);
}

export function outputPlate(name) {
  const [main, duty, feedback, permitted] = [mainTag(name), `${name}.Duty`, `${name}.Feedback`, `${name}.Permitted`];
  const has = (tag) => plant.tags.has(tag) && tag !== main;
  return plate(name,
    plant.tags.get(main).writer && field(main, "Command"),
    has(duty) && field(duty),
    has(feedback) && field(feedback),
    has(permitted) && [field(permitted), faint(plant.tags.get(permitted).description)]);
}
