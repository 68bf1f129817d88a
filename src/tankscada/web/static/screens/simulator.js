// Disturbances, faults and process parameters: the Sim.* tags.

import { action, fields } from "../controls/fields.js";
import { el, faint, heading, panel, row } from "../core/dom.js";
import { plant, tagsUnder } from "../core/plant.js";

const MOST_CARDS = 40;

export function simulatorScreen() {
  const groups = [...new Set(tagsUnder("Sim").map((name) => name.split(".")[1]))];
  const having = (part) => groups.filter((group) => plant.tags.has(`Sim.${group}.${part}`)).slice(0, MOST_CARDS);
  const card = (group) => el("div", { class: "card" }, el("h2", {}, group), fields(tagsUnder(`Sim.${group}`)));
  const cards = (names) => el("div", { class: "cards" }, names.map(card));
  return [
    panel("", row(heading("Disturbances"), action("Reset the plant", "Sim.Reset", true)),
      faint("Sizes are in percent of the nominal feed. Type one and press Enter; 0 ends it."), cards(having("Step"))),
    panel("", heading("Instrument faults"), cards(having("Fault"))),
    panel("wide", heading("Process parameters"), faint("They change the simulated plant. The controllers keep the nominal model."),
      fields(tagsUnder("Sim.Process"), (name) => name.split(".").at(-1).replaceAll("_", " "))),
  ];
}
