// Each line's name and value: under the cursor, or else as it is now. Its cells keep their size and place.

import { showValue } from "../controls/fields.js";
import { el, setText, svg, when } from "../core/dom.js";
import { inWords, plant } from "../core/plant.js";

function swatch({ stroke, width, dash, alpha }) {
  const look = { stroke, "stroke-width": width, "stroke-dasharray": dash.join(" ") || null, opacity: alpha };
  return svg("svg", { viewBox: "0 0 26 6", "aria-hidden": true }, svg("path", { d: "M0 3H26", ...look }));
}

/** `toggle` hides or shows a line. With `remove`, each has a button for that. */
export function legend(lines, { hidden, toggle, remove }) {
  const time = el("span", { class: "trend-time" });
  const values = new Map(lines.map(({ name }) => [name, el("span", { class: "trend-value", "data-line": name })]));

  function entry({ name, pen }) {
    const button = el("button", {
      class: "trend-line",
      role: "switch",
      "aria-checked": String(!hidden.has(name)),
      "aria-label": `Show ${name}`,
      title: `${name}: ${plant.tags.get(name).description}`,
      onclick() {
        toggle(name);
        button.ariaChecked = !hidden.has(name);
      },
    }, swatch(pen), el("span", { class: "trend-name" }, name));
    const removal = remove && el("button", { "aria-label": `Remove ${name}`, onclick: () => remove(name) }, "×");
    return el("div", { class: "trend-entry" }, button, values.get(name), removal);
  }

  function showLatest() {
    setText(time, "Now");
    for (const [name, cell] of values) showValue(cell, name);
  }

  function showAt(moment, pointOf) {
    setText(time, when(1000 * moment));
    for (const [name, cell] of values) {
      const point = pointOf(name);
      setText(cell, point ? inWords(name, point.value, point.uncertain) : "No value");
      cell.classList.remove("bad");
    }
  }

  return { cells: [time, ...lines.map(entry)], showLatest, showAt };
}
