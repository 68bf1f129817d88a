// The user's own SVG. The gateway has left in it only what draws, with no styles and with ids of its own.

import { setText, svg } from "../core/dom.js";
import { isBad, share, shown } from "../core/plant.js";
import { follow } from "../core/updates.js";
import {
  alertStrip, hatching, makeButton, setAll, setpointShare, stateOf, valueText, whenShown,
} from "./live.js";
import { path } from "./symbols.js";

const CLOSED_SHAPES = "rect, circle, ellipse, polygon, path, use";
const STATE_FILLS = { on: "var(--steel)", off: "var(--field)" };
const ALERT_WIDTH = 120;
const LINE_HEIGHT = 20;

let fillCount = 0;

const build = (node) => (typeof node === "string" ? node : svg(node.name, node.attributes, node.children.map(build)));

/** Draw into `picture`. Gives the bindings. */
export function ownDrawing(picture, { svg: tree, bound, view }) {
  const artwork = svg("g", { class: "artwork" }, build(tree));
  const overlay = svg("g", { class: "overlay" });
  const byId = (id) => artwork.querySelector(`#${id}`);
  picture.append(artwork, overlay);
  for (const binding of bound) {
    makeButton(byId(binding.element), binding);
    if (binding.text) showValueIn(byId(binding.text), binding.tag);
  }

  whenShown(picture, () => {
    const whole = including(view, bound.map((binding) => boxOf(byId(binding.element), overlay)));
    picture.setAttribute("viewBox", `${whole.x} ${whole.y} ${whole.width} ${whole.height}`);
    for (const binding of bound) {
      const element = byId(binding.element);
      const box = boxOf(element, overlay);
      const marks = svg("g", { "data-marks": binding.name });
      overlay.append(marks);
      if (binding.show !== "outline") for (const shape of shapesOf(element)) animate(shape, binding, box, marks);
      if (binding.show === "level") marks.append(setpointLine(binding.tag, box));
      annotate(binding, box, whole, marks);
    }
  });
  return bound;
}

/** The page of the drawing, grown to hold any bound element that lies wholly off it. */
function including(page, boxes) {
  const isOff = ({ x, y, width, height }) =>
    x > page.x + page.width || y > page.y + page.height || x + width < page.x || y + height < page.y;
  const all = [page, ...boxes.filter((box) => box.width + box.height > 0 && isOff(box))];
  const [x, y] = ["x", "y"].map((side) => Math.min(...all.map((box) => box[side])));
  const right = Math.max(...all.map((box) => box.x + box.width));
  const bottom = Math.max(...all.map((box) => box.y + box.height));
  return { x, y, width: right - x, height: bottom - y };
}

function showValueIn(text, tag) {
  text.dataset.tag = tag;
  const lines = [...text.querySelectorAll("tspan, textPath")];
  // Editors put the position and the font on the innermost tspan, so the value goes there.
  const holder = lines.find((line) => !line.children.length && line.textContent.trim()) ?? text;
  for (const part of [text, ...lines]) {
    for (const node of [...part.childNodes]) if (node.nodeType === Node.TEXT_NODE) node.remove();
  }
  follow(holder, () => {
    setText(holder, shown(tag));
    holder.classList.toggle("unknown", isBad(tag));
  });
}

/** From one element's coordinates to another's. */
const between = (from, to) => DOMMatrix.fromMatrix(to.getScreenCTM()).inverse().multiply(from.getScreenCTM());

function boxOf(element, overlay) {
  const { left, top, right, bottom } = element.getBoundingClientRect();
  const fromScreen = overlay.getScreenCTM().inverse();
  const start = new DOMPoint(left, top).matrixTransform(fromScreen);
  const end = new DOMPoint(right, bottom).matrixTransform(fromScreen);
  return { x: start.x, y: start.y, width: end.x - start.x, height: end.y - start.y };
}

/** Those of its shapes that are filled, or else those that have an outline; but none that is bound by itself. */
function shapesOf(element) {
  const shapes = element.matches(CLOSED_SHAPES) ? [element] : [...element.querySelectorAll(CLOSED_SHAPES)];
  const own = shapes.filter((shape) => shape.closest(".opens") === element && !shape.closest("defs, clipPath, mask"));
  const painted = (property) => own.filter((shape) => getComputedStyle(shape)[property] !== "none");
  return [painted("fill"), painted("stroke"), own].find((found) => found.length) ?? [];
}

/** Fill a shape with its state or its level, and hatch it while there is no value. */
function animate(shape, { tag, show }, box, marks) {
  const id = `diagram-fill-${fillCount++}`;
  // So that a level is upright, and hatching of one size, however the shape was turned and scaled.
  const { a, b, c, d, e, f } = between(marks, shape);
  const upright = `matrix(${[a, b, c, d, e, f].map((term) => term || 0)})`;
  const stops = [svg("stop", { class: "wet" }), svg("stop", { class: "dry" })];
  const ends = { x1: 0, x2: 0, y1: box.y + box.height, y2: box.y, gradientUnits: "userSpaceOnUse" };
  const level = svg("linearGradient", { id, gradientTransform: upright, ...ends }, stops); // with a hard edge
  marks.append(level, hatching(`${id}-unknown`, upright));

  shape.style.fillOpacity = 1;
  follow(shape, () => {
    const state = stateOf(tag);
    for (const stop of stops) setAll(stop, { offset: share(tag) });
    if (state === "unknown") shape.style.fill = `url(#${id}-unknown)`;
    else shape.style.fill = show === "level" ? `url(#${id})` : STATE_FILLS[state];
  });
}

const setpointLine = (tag, box) =>
  follow(path("signal setpoint", ""), (line) => {
    const fraction = setpointShare(tag);
    setAll(line, { d: fraction === null ? "M0 0" : `M${box.x} ${box.y + box.height * (1 - fraction)}h${box.width}` });
  });

/** A frame and words for its troubles, and its value if no text of the drawing has that. */
function annotate({ name, tag, needs_value: needsValue }, box, view, marks) {
  const frame = { x: box.x - 4, y: box.y - 4, width: box.width + 8, height: box.height + 8, rx: 4 };
  const within = (low, wanted, high) => Math.max(low, Math.min(wanted, high));
  const x = within(view.x + ALERT_WIDTH / 2, box.x + box.width / 2, view.x + view.width - ALERT_WIDTH / 2);
  const y = within(view.y, frame.y + frame.height + 2, view.y + view.height - 2 * LINE_HEIGHT);
  const alerts = alertStrip(name, ALERT_WIDTH, (worst) => (marks.dataset.worst = worst));
  marks.append(
    svg("rect", { class: "frame", ...frame }),
    svg("g", { transform: `translate(${x} ${y + (needsValue ? LINE_HEIGHT : 0)})` }, alerts),
  );
  if (needsValue) marks.append(valueText(tag, { x, y: y + 14, fontSize: 15, width: ALERT_WIDTH }));
}
