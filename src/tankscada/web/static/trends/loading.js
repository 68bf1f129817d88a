// Fetching a trend's history: when the window moves, after a reconnection, and now and then.

import { query, request } from "../core/api.js";
import { plant } from "../core/plant.js";
import { on, whenLeft } from "../core/updates.js";
import { SLOTS } from "./marks.js";

const AFTER_A_MOVE = 150; // ms, so that a drag asks once
const AFTER_A_LOSS = 500; // ms
const ONCE_STORED = 3000; // ms in which what has just happened reaches the database
const AFTER_A_FAILURE = 5000; // ms

/** A long window costs the gateway more, and changes less. */
const usualPause = (span) => Math.min(Math.max(span, 30000), 300000); // ms

/** `loaded` is told what went wrong, or "". */
export function historyLoader({ view, names, samples, marks, loaded }) {
  let [timer, dueAt] = [null, Infinity];
  let [asked, answered] = [0, 0];
  let needsSecondLook = true;

  function loadIn(delay) {
    clearTimeout(timer);
    dueAt = performance.now() + delay;
    timer = setTimeout(load, delay);
  }

  function loadWithin(delay) {
    if (performance.now() + delay < dueAt) loadIn(delay);
  }

  async function load() {
    dueAt = Infinity;
    if (!plant.online) return;
    const turn = ++asked;
    const [lines, events] = await Promise.allSettled([
      names().length > 0 ? request(`trend?${query({ tag: names(), ...view.bounds, edges: true })}`) : {},
      request(`trend/marks?${query({ ...view.bounds, slots: SLOTS })}`),
    ]);
    if (turn < answered) return;
    answered = turn;
    if (lines.value) samples.store(lines.value);
    if (events.value) marks.store(events.value);
    const failure = lines.reason ?? events.reason;
    loaded(failure ? `No history: ${failure.message}` : "");
    if (failure) loadWithin(AFTER_A_FAILURE);
    else if (needsSecondLook) loadWithin(ONCE_STORED);
    else if (view.isOpen) loadWithin(usualPause(view.span));
    needsSecondLook = false;
  }

  function catchUp() {
    needsSecondLook = true;
    loadWithin(AFTER_A_LOSS);
  }

  view.addEventListener("change", () => loadIn(AFTER_A_MOVE));
  on("online", catchUp);
  whenLeft(() => {
    clearTimeout(timer);
    answered = Infinity;
  });
  return { reload: () => loadIn(0), catchUp };
}
