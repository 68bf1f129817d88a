// A question that the operator must answer before anything is sent.

import { el, row } from "../core/dom.js";
import { isLive } from "../core/plant.js";
import { always } from "../core/updates.js";

const LAPSES_AFTER = 120000; // ms; by then the plant has moved on

const withdraw = () => document.querySelector("dialog.question")?.close();
always("frame", () => isLive() || withdraw());
always("plant", withdraw);

/** Gives the place of the answer that was chosen, or null. The keyboard starts on a field, or on Cancel. */
export function choose(title, answers, ...details) {
  withdraw();
  return new Promise((resolve) => {
    const dialog = el("dialog", { class: "question", "aria-label": title });
    const lapsing = setTimeout(() => dialog.close(), LAPSES_AFTER);
    const answer = (place) => () => {
      resolve(place);
      dialog.close();
    };
    const buttons = answers.map((words, place) => el("button", { class: "primary", onclick: answer(place) }, words));
    const cancel = el("button", { onclick: answer(null) }, "Cancel");
    dialog.append(el("h2", {}, title), ...details, row(buttons, cancel));
    dialog.onclose = () => {
      clearTimeout(lapsing);
      dialog.remove();
      resolve(null);
    };
    document.body.append(dialog);
    dialog.showModal();
    (dialog.querySelector("input, select") ?? cancel).focus();
  });
}

export const agreed = async (title, answer, ...details) => (await choose(title, [answer], ...details)) === 0;

/** Gives the operator's comment, which may be empty, or null if they cancel. */
export async function agreedWithComment(title, answer, ...details) {
  const comment = el("input", { maxlength: 1000, autocomplete: "off" });
  comment.onkeydown = (event) => {
    // Not while it is empty, when it could be the double of the Enter that asked.
    if (event.key !== "Enter" || event.isComposing || !comment.value) return;
    event.preventDefault();
    comment.closest("dialog").querySelector(".primary").click();
  };
  return (await agreed(title, answer, ...details, el("label", {}, "Comment", comment))) ? comment.value : null;
}
