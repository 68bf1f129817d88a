// The Alarms screen. Its panels have fixed heights, so that none pushes another about.

import { el, panel } from "../core/dom.js";
import { plant } from "../core/plant.js";
import { interlockLine } from "../faceplates/interlock.js";
import { journal } from "./journal.js";
import { mostFrequent, standing } from "./statistics.js";
import { alarmSummary } from "./summary.js";

function interlocks() {
  const lines = plant.about.interlocks.map(interlockLine);
  return lines.length > 0 && panel("interlocks", el("h2", {}, "Interlocks"), el("div", { class: "scroll" }, lines));
}

export const alarmsScreen = () => [
  alarmSummary(),
  el("div", { class: "beside" }, interlocks(), standing(), mostFrequent()),
  journal(),
];
