// Named sets of tags, with their scales.

import { agreed } from "../controls/question.js";
import { el, notify, redraw } from "../core/dom.js";
import { form, labelled, Mistake } from "./forms.js";
import { keepSets, limitsIn, readSets } from "./kept.js";
import { drawable } from "./lines.js";

const MOST_SETS = 50;
const LONGEST_NAME = 60;

/** `present()` gives `{ names, limits }`, and `open` takes the same. */
export function setsForm(present, open) {
  const name = el("input", { "aria-label": "Name of the set", maxlength: LONGEST_NAME, autocomplete: "off" });
  const list = el("div", { class: "trend-sets" });
  // Read afresh each time, since another tab may have changed them.
  const allBut = (unwanted) => readSets().filter((set) => set.name.toLowerCase() !== unwanted.toLowerCase());

  function openSet(set) {
    const names = drawable(set.names);
    const gone = set.names.filter((each) => !names.includes(each));
    if (gone.length > 0) notify(`This plant no longer has ${gone.join(", ")}.`);
    name.value = set.name;
    open({ names, limits: limitsIn(set.limits) });
  }

  async function deleteSet(set) {
    if (!(await agreed(`Delete the set "${set.name}"?`, "Delete"))) return;
    keepSets(allBut(set.name));
    drawList();
  }

  function drawList() {
    redraw(list, readSets().map((set) => el("span", { class: "trend-set" },
      el("button", { type: "button", title: set.names.join(", "), onclick: () => openSet(set) }, set.name),
      el("button", { type: "button", "aria-label": `Delete ${set.name}`, onclick: () => deleteSet(set) }, "×"))));
  }

  function save() {
    const { names, limits } = present();
    const set = { name: name.value.trim(), names, limits: [...limits] };
    if (!set.name) throw new Mistake("Give the set a name.");
    if (names.length === 0) throw new Mistake("Add some tags first.");
    const others = allBut(set.name);
    if (others.length >= MOST_SETS) throw new Mistake(`There are ${MOST_SETS} sets already. Delete one first.`);
    const outcome = others.length < readSets().length ? "Replaced" : "Saved";
    const sets = [...others, set].sort((a, b) => a.name.localeCompare(b.name));
    if (!keepSets(sets)) throw new Mistake("Not saved: this browser does not let the page store anything.");
    drawList();
    return `${outcome} "${set.name}" in this browser.`;
  }

  drawList();
  return form("Sets are kept in this browser, for this plant.", save,
    labelled("Save these tags and scales as", name), el("button", { class: "primary" }, "Save"), list);
}
