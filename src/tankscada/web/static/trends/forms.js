// The small forms that open above the Trends screen's chart.

import { el, faint, setText } from "../core/dom.js";

/** What the user typed will not do. */
export class Mistake extends Error {}

export const labelled = (words, control) => el("label", {}, faint(words), control);

/** `submit` may throw a Mistake, which is shown in place of the `hint`. */
export function form(hint, submit, ...controls) {
  const note = el("p", { class: "faint", role: "status" }, hint);
  function onsubmit(event) {
    event.preventDefault();
    try {
      setText(note, submit() ?? hint);
      note.className = "faint";
    } catch (error) {
      if (!(error instanceof Mistake)) throw error;
      setText(note, error.message);
      note.className = "problem";
    }
  }
  return el("form", { class: "trend-form", novalidate: "", onsubmit }, controls, note);
}
