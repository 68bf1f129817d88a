// Buttons that change the plant.

import { el } from "../core/dom.js";
import { write } from "../core/link.js";
import { mayWrite } from "../core/plant.js";
import { follow } from "../core/updates.js";

const LONGEST_DOUBLE_CLICK = 1500; // ms

/** One press is one command: a double click or a held key does not repeat it. */
export function commandButton(words, press, { label = words, usable }) {
  const button = el("button", { type: "button", "aria-label": label }, words);
  let pressedAt = -Infinity;
  button.onclick = ({ detail, timeStamp }) => {
    // Quick taps on neighbouring buttons count as a double click too, so it must have been this one.
    const isRepeat = detail > 1 && timeStamp - pressedAt < LONGEST_DOUBLE_CLICK;
    pressedAt = timeStamp;
    if (!isRepeat) press();
  };
  return follow(button, () => button.toggleAttribute("disabled", !usable()));
}

/** Writes `written`, or what it returns if it is a function. With `ask`, only if that gives true. */
export function action(words, tag, written, { label, usable = () => true, ask, answered } = {}) {
  async function press() {
    if (ask && !(await ask())) return;
    const answer = await write(tag, typeof written === "function" ? written() : written);
    answered?.(answer);
  }
  return commandButton(words, press, { label, usable: () => mayWrite(tag) && usable() });
}

addEventListener("keydown", (event) => event.key === "Enter" && event.repeat && event.preventDefault(), true);
