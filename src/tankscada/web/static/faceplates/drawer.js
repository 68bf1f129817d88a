// The faceplate that is open. It lies beside the screen, and never over the banner.

import { field } from "../controls/fields.js";
import { el, faint, row } from "../core/dom.js";
import { mainTag, ownerOf, plant, tagsUnder } from "../core/plant.js";
import { alarmNamed, interlocksOf, partsOf } from "../core/troubles.js";
import { always } from "../core/updates.js";
import { alarmCards } from "./alarms.js";
import { alarmLimits, measurementPlate, outputPlate } from "./instrument.js";
import { interlockLine, interlockPlate } from "./interlock.js";
import { faceplateLink, trendLink } from "./links.js";
import { describeLoop, loopPlate, tuning } from "./loop.js";
import { sequencePlate } from "./sequence.js";

const drawer = document.querySelector("#faceplate");
let opener;

function interlocks(name) {
  const lines = interlocksOf(name).map(interlockLine);
  return lines.length > 0 && el("section", {}, el("h3", {}, "Interlocks"), lines);
}

function ofLoop(name) {
  const { measurement, below } = plant.about.loops[name];
  const related = [...partsOf(name).slice(1), below].filter(Boolean).map((each) => faceplateLink(each));
  return {
    description: describeLoop(name),
    trended: ["PV", "SP", "OP"].map((part) => `${name}.${part}`),
    parts: [loopPlate(name), row(faint("Uses"), related), interlocks(name), tuning(name), alarmLimits(measurement)],
  };
}

/** With the loops that use it, since that is where a valve is moved and a level is set. */
function ofInstrument(name) {
  const loops = Object.keys(plant.about.loops).filter((loop) => partsOf(loop).includes(name));
  const plate = Object.hasOwn(plant.about.outputs, name) ? outputPlate(name) : measurementPlate(name);
  return {
    description: plant.tags.get(mainTag(name)).description,
    trended: [mainTag(name)],
    parts: [plate, loops.map(loopPlate), interlocks(name), alarmLimits(name)],
  };
}

/** The gateway's own tags and alarms have no equipment, so each stands alone. */
function ofOneTag(name) {
  const tag = plant.tags.get(alarmNamed(name)?.watches ?? name);
  return { title: name, description: tag?.description, parts: tag && field(tag.name) };
}

function contentsOf(name) {
  const owner = ownerOf(name);
  const { loops, interlocks: names, sequences, inputs, calculated, outputs } = plant.about;
  if (Object.hasOwn(loops, owner)) return ofLoop(owner);
  if (Object.hasOwn(sequences, owner)) return { ...sequences[owner], parts: sequencePlate(owner) };
  if (names.includes(owner)) {
    return { description: plant.tags.get(`${owner}.Tripped`).description, parts: interlockPlate(owner) };
  }
  return [...inputs, ...calculated, ...Object.keys(outputs)].includes(owner) ? ofInstrument(owner) : ofOneTag(name);
}

function open(name) {
  const { title = ownerOf(name), description, trended, parts } = contentsOf(name);
  const heading = el("h2", { class: "grow" }, title, " ", faint(description));
  const closing = el("button", { "aria-label": "Close the faceplate", onclick: closeFaceplate }, "Close");
  if (!drawer.contains(document.activeElement)) opener = document.activeElement;
  drawer.ariaLabel = `Faceplate of ${title}`;
  drawer.replaceChildren(
    el("div", { class: "line" }, heading, trended && trendLink(trended), closing),
    el("div", { class: "parts" }, parts, alarmCards(partsOf(title).flatMap(tagsUnder))));
  drawer.hidden = false;
  drawer.focus();
}

export function closeFaceplate() {
  if (drawer.contains(document.activeElement)) opener?.focus({ preventScroll: true });
  drawer.hidden = true;
  drawer.replaceChildren();
}

always("faceplate", ({ detail }) => open(detail));
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && !document.querySelector("dialog[open]")) closeFaceplate();
});
