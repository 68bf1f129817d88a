// A sequence: where it is, its commands, and its question to the operator.

import { action } from "../controls/buttons.js";
import { field, flags, reading } from "../controls/fields.js";
import { agreed } from "../controls/question.js";
import { steadiness } from "../controls/steadiness.js";
import { el, faint, row } from "../core/dom.js";
import { plant, shown, value } from "../core/plant.js";
import { follow } from "../core/updates.js";
import { faceplateLink } from "./links.js";

const USABLE_WHILE = {
  Start: ["Idle", "Complete", "Aborted"],
  Hold: ["Running"],
  Resume: ["Held"],
  Abort: ["Running", "Held", "Aborted"], // a restart aborts it with no writes
};
const ASKED_ABOUT = ["Start", "Abort"]; // Hold and Resume undo each other

function commandButtons(name) {
  return row(Object.entries(USABLE_WHILE).map(([command, states]) =>
    action(command, `${name}.Command`, command, {
      label: `${command} ${name}`,
      usable: () => states.includes(shown(`${name}.State`)),
      ask: ASKED_ABOUT.includes(command) && (() => agreed(`${command} ${name}?`, command)),
    })));
}

/** It keeps its place while there is no question. */
function prompt(name) {
  const words = `${name}.Prompt`;
  if (!plant.tags.has(words)) return null;
  const confirm = action("Confirm", `${name}.Confirm`, true, { label: `Confirm ${name}` });
  const line = el("div", { class: "line prompt" }, reading(words), confirm);
  const steady = steadiness(line, 0);
  let asked = value(words);
  return follow(line, () => {
    if (value(words) !== asked) steady.noteMove(); // a click meant for one question must not answer the next
    asked = value(words);
    line.classList.toggle("unseen", !asked);
  });
}

const progress = (name) => [field(`${name}.State`), field(`${name}.Step`), field(`${name}.StepTime`, "In this step")];

/** For the overview. */
export function sequenceStrip(name) {
  const { description } = plant.about.sequences[name];
  const title = el("h2", { class: "one-line" }, faceplateLink(name), " ", faint(description));
  return el("section", { class: "sequence", "aria-label": name },
    row(el("div", { class: "title" }, title, flags(name)), progress(name), commandButtons(name)),
    prompt(name));
}

export function sequencePlate(name) {
  const step = `${name}.Step`;
  const steps = plant.tags.get(step).states.slice(1).map((words, i) =>
    follow(el("li", {}, words), (item) => (item.ariaCurrent = value(step) === i + 1 ? "step" : null)));
  return [
    el("section", { class: "sequence" }, flags(name), row(progress(name)), commandButtons(name), prompt(name)),
    el("section", {}, el("h3", {}, "Steps"), el("ol", { class: "steps" }, steps)),
  ];
}
