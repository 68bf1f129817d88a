// The plant's drawing. The gateway has laid it out, or has made the user's own SVG safe.

import { el, svg } from "../core/dom.js";
import { plant } from "../core/plant.js";
import { whenShown } from "./live.js";
import { ownDrawing } from "./own-drawing.js";
import { schematic } from "./schematic.js";

const LEAST_SCALE = 0.65; // below this the words cannot be read, so the drawing pans instead
const MOST_SCALE = 1.35;

/** `{ element, names }`, where `names` are the tags that it shows; or null if the plant has no drawing. */
export function diagram() {
  const { diagram: drawing, description, name } = plant.about;
  if (!drawing) return null;
  const { x, y, width, height } = drawing.view;
  const picture = svg("svg", {
    class: "diagram",
    viewBox: `${x} ${y} ${width} ${height}`,
    role: "group",
    "aria-label": description || name,
  });
  const bindings = drawing.svg ? ownDrawing(picture, drawing) : schematic(picture, drawing);

  const element = el("div", { class: "diagram-box" }, picture);
  element.style.setProperty("--shape", width / height);
  element.style.setProperty("--least-width", `${LEAST_SCALE * width}px`);
  element.style.setProperty("--least-height", `${LEAST_SCALE * height}px`);
  element.style.setProperty("--most-width", `${MOST_SCALE * width}px`);
  whenShown(picture, () => (element.scrollLeft = (element.scrollWidth - element.clientWidth) / 2));
  return { element, names: new Set(bindings.map((binding) => binding.tag)) };
}
