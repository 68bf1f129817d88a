// A drawing made of symbols and pipes.

import { svg } from "../core/dom.js";
import { follow } from "../core/updates.js";
import { alertStrip, fitWords, hatching, makeButton, stateOf, valueText } from "./live.js";
import { equipment, path } from "./symbols.js";
import { isVessel, vessel } from "./vessels.js";

const ARROW_LENGTH = 11;
// Each points right, from the end of its line.
const ENDINGS = {
  arrow: () => path("solid", `M0 0l-${ARROW_LENGTH}-6v12z`),
  element: () => path("wall", "M0 0h10l4-9 7 18 7-18 7 18 7-18 4 9"),
};

/** Draw into `picture`. Gives the bindings. */
export function schematic(picture, { symbols, lines, tees }) {
  picture.append(
    svg("defs", {}, hatching("diagram-unknown")),
    ...symbols.map(symbol),
    svg("g", { class: "lines" }, lines.map(line), tees.map(tee)),
  );
  return symbols.map((each) => each.binding).filter(Boolean);
}

const tee = ([cx, cy]) => svg("circle", { class: "solid", cx, cy, r: 4 });

function line({ kind, strokes, ending }) {
  const drawn = structuredClone(strokes);
  const [[fromX, fromY], [x, y]] = strokes.at(-1).slice(-2);
  const [dx, dy] = [Math.sign(x - fromX), Math.sign(y - fromY)];
  if (ending === "arrow") drawn.at(-1).splice(-1, 1, [x - dx * (ARROW_LENGTH - 1), y - dy * (ARROW_LENGTH - 1)]);
  const d = drawn.map((stroke) => `M${stroke.join(" ")}`).join("");
  const place = `translate(${x} ${y}) rotate(${(Math.atan2(dy, dx) * 180) / Math.PI})`;
  return [path(kind, d), ending && svg("g", { transform: place }, ENDINGS[ending]())];
}

function symbol(described) {
  const { id, kind, body, binding, text } = described;
  const shape = isVessel(kind) ? vessel(described) : equipment(described);
  const group = svg("g", { class: "symbol", "data-symbol": id }, shape);
  if (!binding) {
    if (text) group.append(caption(described.words, text, text.height / 2 + 5, 14));
    return group;
  }
  group.prepend(svg("rect", { class: "target", ...body }));
  group.append(...valueBox(described, group));
  follow(group, () => (group.dataset.state = stateOf(binding.tag)));
  return makeButton(group, binding);
}

function caption(words, box, down, fontSize) {
  const text = svg("text", { class: "caption", x: box.x + box.width / 2, y: box.y + down });
  fitWords(text, words, fontSize, box.width);
  return text;
}

function valueBox({ kind, body, binding, words, text: box, alert }, group) {
  const middle = box.x + box.width / 2;
  const alerts = alertStrip(binding.name, alert.width, (worst) => (group.dataset.worst = worst));
  const gapStart = Math.min(box.x + box.width, body.x + body.width);
  const leader = path("signal", `M${gapStart} ${box.y + box.height / 2}h8`);
  return [
    isVessel(kind) && leader,
    svg("rect", { class: "frame", ...box, rx: 4 }),
    caption(words, box, 16, 13),
    valueText(binding.tag, { x: middle, y: box.y + 37, fontSize: 18, width: box.width - 6 }),
    svg("g", { transform: `translate(${middle} ${alert.y + 1})` }, alerts),
  ].filter(Boolean);
}
