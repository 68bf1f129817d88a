// The small symbols. Each is drawn about 0, 0, with its flow from left to right.
// The class "moving" marks the part that is dark while it runs, or is open.

import { svg } from "../core/dom.js";

export const path = (kind, d) => svg("path", { class: kind, d });
const disc = (kind, r) => svg("circle", { class: kind, r });

const SHAPES = {
  valve: () => [path("part", "M0 0v-17M-12-17a12 11 0 0 1 24 0z"), path("part moving", "M-16-11v22l32-22v22z")],
  "hand-valve": () => path("part moving", "M-14-9v18l28-18v18z"),
  pump: () => [disc("part moving", 18), path("mark filled", "M12 0l-18-10v20z")],
  meter: (letters) => [disc("part", 16), svg("text", { class: "caption", y: 4.5, "font-size": 13 }, letters)],
  heater: () => [disc("part moving", 20), path("mark", "M3-13l-10 15h7l-3 11 10-15h-7z")],
  exchanger: () => [disc("part moving", 20), path("mark", "M-20 0h9l6-10 10 20 6-10h9")],
  motor: () => [disc("part moving", 16), path("mark", "M-7 7v-14l7 10 7-10v14")],
  switch: () => path("part moving", "M-14 0l14-14 14 14-14 14z"),
  drain: () => path("wall", "M-14-16l14 16 14-16M0 0v16"),
};
const DEGREES = { right: 0, bottom: 90, left: 180, top: 270 };
const LEFT_OF_THE_FLOW = { right: "top", bottom: "right", left: "bottom", top: "left" };

/** Turned to suit its pipes, with any actuator on the side away from its value. Null for a kind with no shape. */
export function equipment({ kind, body, binding, outlet, text_side: textSide }) {
  if (!SHAPES[kind]) return null;
  const moves = [`translate(${body.x + body.width / 2} ${body.y + body.height / 2})`];
  if (outlet && kind !== "meter") moves.push(`rotate(${DEGREES[outlet]})`);
  if (kind === "valve" && LEFT_OF_THE_FLOW[outlet] === textSide) moves.push("scale(1 -1)");
  const letters = binding?.name.match(/^[A-Z]{1,2}/)?.[0];
  return svg("g", { transform: moves.join(" ") }, SHAPES[kind](letters));
}
