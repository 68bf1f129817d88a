// Typing the limits of a trend's scales.

import { readNumber, tidy } from "../controls/numbers.js";
import { el } from "../core/dom.js";
import { form, labelled, Mistake } from "./forms.js";
import { scalesOf } from "./lines.js";

const LARGEST = 1e15;
const FINEST = 1e-7; // of the limits' size; an axis cannot label less

function limitField(label, limit) {
  const value = limit === undefined ? null : String(limit);
  const input = el("input", { "aria-label": label, placeholder: "Auto", autocomplete: "off", value });
  function read() {
    const typed = input.value.trim();
    if (!typed) return null;
    if (typed === value) return limit;
    const meanings = readNumber(typed);
    if (meanings.length === 0) throw new Mistake(`${label}: "${typed}" is not a number.`);
    if (meanings.length > 1) {
      const [small, large] = meanings.map(tidy);
      throw new Mistake(`${label}: is "${typed}" ${small} or ${large}? Type ${unmistakable(small)} or ${large}.`);
    }
    if (Math.abs(meanings[0]) > LARGEST) throw new Mistake(`${label}: ${typed} is too large.`);
    return meanings[0];
  }
  return { input, read };
}

/** 1.234 could be a thousand and more; 1.2340 cannot. */
function unmistakable(number) {
  return readNumber(number).length > 1 ? `${number}0` : number;
}

function scaleFields(scale, limits = []) {
  const [low, high] = [limitField(`Lowest ${scale}`, limits[0]), limitField(`Highest ${scale}`, limits[1])];
  function read() {
    const [lowest, highest] = [low.read(), high.read()];
    if (lowest === null && highest === null) return null;
    if (lowest === null || highest === null) throw new Mistake(`${scale}: give both limits, or neither.`);
    if (highest - lowest <= FINEST * Math.max(Math.abs(highest), FINEST)) {
      throw new Mistake(`${scale}: the highest should be above the lowest.`);
    }
    return [lowest, highest];
  }
  const fields = [labelled(`${scale} from`, low.input), labelled("to", high.input)];
  return { scale, read, element: el("div", { class: "trend-limits" }, fields) };
}

/** `limits` are by scale; `apply` gets them anew. Those of units that are not on show stay. */
export function scalesForm(lines, limits, apply) {
  const rows = scalesOf(lines).map((scale) => scaleFields(scale, limits.get(scale)));
  function submit() {
    const typed = rows.map(({ scale, read }) => [scale, read()]);
    apply(new Map([...new Map([...limits, ...typed])].filter(([, each]) => each)));
  }
  function clear({ target }) {
    for (const input of target.form.querySelectorAll("input")) input.value = "";
    target.form.requestSubmit();
  }
  return form("A scale with no limits follows its lines.", submit,
    rows.map((row) => row.element),
    el("button", { class: "primary" }, "Apply"),
    el("button", { type: "button", onclick: clear }, "All automatic"));
}
