// The Overview: sequences, the process, interlocks, the loops and a trend.

import { field, flags, reading } from "../controls/fields.js";
import { el, faint, panel, row } from "../core/dom.js";
import { existing, isBad, mainTag, plant, share, value } from "../core/plant.js";
import { follow, whenLeft } from "../core/updates.js";
import { diagram } from "../diagram/diagram.js";
import { interlockState } from "../faceplates/interlock.js";
import { loopPlate } from "../faceplates/loop.js";
import { openFaceplate } from "../faceplates/open.js";
import { sequenceStrip } from "../faceplates/sequence.js";
import { trend } from "../trends/trend.js";

const MOST_CARDS = 120;
const MOST_LOOP_PLATES = 24;
const COLUMNS_BESIDE_THE_PROCESS = [0, 1, 2, 3, 2, 3, 3]; // by the number of loops; more go below it
const PHONE = matchMedia("(max-width: 600px)"); // where a drawing is too small to read its values

const loops = () => Object.keys(plant.about.loops);
const opening = (name, kind, ...children) =>
  el("button", { class: kind, "aria-label": `Open ${name}`, onclick: () => openFaceplate(name) }, children);

export function usualTags(parts) {
  const ofLoops = loops().slice(0, 3).flatMap((loop) => parts.map((part) => `${loop}.${part}`));
  return ofLoops.length ? ofLoops : plant.about.inputs.slice(0, 6).map(mainTag);
}

function card(name) {
  const tag = plant.tags.get(mainTag(name));
  const fill = follow(el("span"), (bar) => (bar.style.width = `${100 * share(tag.name)}%`));
  const bar = follow(el("span", { class: "bar" }, fill), (track) => track.classList.toggle("unknown", isBad(tag.name)));
  const title = el("span", { class: "one-line", title: tag.description },
    el("strong", {}, name), " ", faint(tag.description));
  return opening(name, "tile", title, reading(tag.name, "reading"), bar, flags(name));
}

/** For all that the diagram leaves out, and for loops that have no plate. */
function cards(drawn) {
  const { inputs, calculated, outputs } = plant.about;
  const undrawn = [...inputs, ...calculated, ...Object.keys(outputs)].filter((name) => !drawn?.has(mainTag(name)));
  const names = [...loops().slice(MOST_LOOP_PLATES), ...undrawn];
  const rest = names.length - MOST_CARDS;
  return names.length > 0 && el("div", { class: `tiles ${drawn ? "small" : ""}` },
    names.slice(0, MOST_CARDS).map(card),
    rest > 0 && faint(`${rest} more are under Trends and Alarms.`));
}

function interlocks() {
  const chips = plant.about.interlocks.map((name) =>
    opening(name, null, el("span", { class: "one-line" }, name), interlockState(name)));
  return chips.length > 0
    && panel("", el("div", { class: "interlock-chips", role: "group", "aria-label": "Interlocks" }, chips));
}

function strategy() {
  const whileInUse = (name) => follow(field(name), (shown) => (shown.hidden = value(name) === null));
  const details = existing(["Control.Solver", "Control.Nmpc.Status"]).map(whileInUse);
  return [...details, ...existing(["Control.Strategy"]).map((name) => field(name))];
}

export function overviewScreen(rebuild) {
  PHONE.addEventListener("change", rebuild);
  whenLeft(() => PHONE.removeEventListener("change", rebuild));
  const { name, description, sequences } = plant.about;
  const drawing = diagram();
  const plates = loops().slice(0, MOST_LOOP_PLATES).map((loop) => panel("", loopPlate(loop)));
  const process = panel("process",
    row(el("h2", { class: "grow one-line" }, description || name), strategy()),
    Object.keys(sequences).map(sequenceStrip),
    drawing?.element,
    cards(PHONE.matches ? null : drawing?.names));
  const controls = [plates.length > 0 && el("div", { class: "loops" }, plates), interlocks()].filter(Boolean);
  return [
    el("div", { class: "plant", "data-columns": COLUMNS_BESIDE_THE_PROCESS[plates.length] },
      process,
      controls.length > 0 && el("div", { class: "controls" }, controls)),
    trend(usualTags(["PV", "SP"])),
  ];
}
