// One sequence: where it is, its commands, and its question to the operator.

import { action, field, reading } from "../controls/fields.js";
import { el, faint, row } from "../core/dom.js";
import { plant, shown } from "../core/plant.js";
import { follow } from "../core/updates.js";

const USABLE_WHILE = {
  Start: ["Idle", "Complete", "Aborted"],
  Hold: ["Running"],
  Resume: ["Held"],
  Abort: ["Running", "Held", "Aborted"], // a restart aborts it with no writes
};

function prompt(name) {
  const [words, confirm] = [`${name}.Prompt`, `${name}.Confirm`];
  const line = row(reading(words, "grow prompt"), action("Confirm", confirm, true, `Confirm ${name}`));
  return follow(line, () => (line.hidden = !plant.frame.values[plant.tags.get(words).index]));
}

export function sequencePanel(name) {
  // A disabled fieldset outranks `main.js`, which enables a button by the user's role alone.
  const commands = Object.entries(USABLE_WHILE).map(([command, states]) =>
    follow(el("fieldset", {}, action(command, `${name}.Command`, command, `${command} ${name}`)), (set) =>
      (set.disabled = !states.includes(shown(`${name}.State`)))));
  return el("section", { class: "card sequence", "aria-label": name },
    row(
      el("h2", { class: "grow" }, name, " ", faint(plant.about.sequences[name].description)),
      field(`${name}.State`), field(`${name}.Step`), field(`${name}.StepTime`, "In this step"),
      commands),
    plant.tags.has(`${name}.Prompt`) && prompt(name));
}
