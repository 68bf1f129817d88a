// Disturbances, faults and process parameters: the Sim.* tags.

import { action } from "../controls/buttons.js";
import { fields } from "../controls/fields.js";
import { agreed } from "../controls/question.js";
import { el, faint, heading, panel, row } from "../core/dom.js";
import { plant, tagsUnder } from "../core/plant.js";

const MOST_CARDS = 40;

function cardsHaving(part) {
  const groups = new Set(tagsUnder("Sim").map((name) => name.split(".")[1]));
  const card = (group) => el("div", { class: "card" }, el("h2", {}, group), fields(tagsUnder(`Sim.${group}`)));
  const having = [...groups].filter((group) => plant.tags.has(`Sim.${group}.${part}`));
  return el("div", { class: "cards" }, having.slice(0, MOST_CARDS).map(card));
}

export function simulatorScreen() {
  const reset = action("Reset the plant", "Sim.Reset", true, { ask: () => agreed("Reset the plant?", "Reset") });
  return [
    panel("",
      row(heading("Disturbances"), reset),
      faint("Sizes are in percent of the nominal feed. Type one and press Enter; 0 ends it."),
      cardsHaving("Step")),
    panel("", heading("Instrument faults"), cardsHaving("Fault")),
    panel("",
      heading("Process parameters"),
      faint("They change the simulated plant. The controllers keep the nominal model."),
      fields(tagsUnder("Sim.Process"), { relative: true })),
  ];
}
