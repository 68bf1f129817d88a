// Picking a trend's first and last time, in the browser's zone.

import { el, when } from "../core/dom.js";
import { plant } from "../core/plant.js";
import { form, labelled, Mistake } from "./forms.js";
import { LONGEST, SHORTEST } from "./window.js";

const CLOCK_CHANGES = [0, 1800, 3600, 7200]; // s, by which some zone's clocks go back

const onTheWall = (seconds) => when(1000 * seconds).replace(" ", "T");

/** Each time at which the clock read `typed`, earliest first: two as the clocks go back, none as they go forward. */
function timesOf(typed) {
  const reading = typed.length === "2026-03-01T14:30".length ? `${typed}:00` : typed;
  const earliest = new Date(reading).getTime() / 1000;
  return CLOCK_CHANGES.map((change) => earliest + change).filter((time) => onTheWall(time) === reading);
}

/** Of a time that came twice, `takes` chooses the one that makes the window longer. */
function timeField(words, time, takes) {
  const input = el("input", { type: "datetime-local", step: 1, "aria-label": words, value: onTheWall(time) });
  const untouched = input.value;
  function read() {
    if (input.value === untouched) return Math.floor(time);
    if (!/^(19[7-9]|2\d\d)\d-/.test(input.value)) throw new Mistake(`${words}: give a date since 1970, and a time.`);
    const times = timesOf(input.value);
    if (times.length === 0) throw new Mistake(`${words}: there was no such time, because the clocks went forward.`);
    return takes(...times);
  }
  return { element: labelled(words, input), read };
}

export function datesForm(view) {
  const [from, to] = [timeField("From", view.start, Math.min), timeField("To", view.end, Math.max)];
  function submit() {
    const [start, end] = [from.read(), to.read()];
    if (start > plant.frame.time) throw new Mistake(`From is in the future: it is ${when(1000 * plant.frame.time)}.`);
    if (end - start < SHORTEST) throw new Mistake(`To should be at least ${SHORTEST} s after From.`);
    if (end - start > LONGEST) throw new Mistake(`A trend shows at most ${LONGEST / 86400} days.`);
    view.show(end - start, end);
  }
  const zone = new Intl.DateTimeFormat().resolvedOptions().timeZone;
  const hint = `In this browser's zone, ${zone}.`;
  return form(hint, submit, from.element, to.element, el("button", { class: "primary" }, "Show"));
}
