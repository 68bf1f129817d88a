// Tanks and other vessels. One that is bound fills with its level, and has a dashed line at its set point.

import { svg } from "../core/dom.js";
import { share } from "../core/plant.js";
import { follow } from "../core/updates.js";
import { setAll, setpointShare } from "./live.js";
import { path } from "./symbols.js";

const CORNERS = { tank: 0, sump: 0, vessel: 30, reactor: 28, column: 40 };
const JACKET_THICKNESS = 14; // as ports.py has it
const FULL = 0.92; // of the height, at the top of the range
const TRAY_SPACING = 32;

export const isVessel = (kind) => kind in CORNERS;

export function vessel({ id, kind, body, stirred, binding }) {
  const inner = kind === "reactor" ? withinJacket(body) : body;
  const { x, y, width, height } = inner;
  const outline = { ...inner, rx: CORNERS[kind] };
  const isOpen = CORNERS[kind] === 0;
  return [
    kind === "reactor" && jacket(body),
    svg("rect", { class: binding ? "inside" : "inside unmeasured", ...outline }),
    binding && contents(`diagram-inside-${id}`, outline, binding.tag),
    isOpen ? path("wall", `M${x} ${y}v${height}h${width}v${-height}`) : svg("rect", { class: "wall", ...outline }),
    kind === "column" && trays(inner),
    stirred && stirrer(inner),
  ];
}

const withinJacket = ({ x, y, width, height }) =>
  ({ x: x + JACKET_THICKNESS, y, width: width - 2 * JACKET_THICKNESS, height: height - JACKET_THICKNESS });

const jacket = ({ x, y, width, height }) =>
  path("part", `M${x} ${y + 46}V${y + height - 40}a40 40 0 0 0 40 40h${width - 80}a40 40 0 0 0 40-40V${y + 46}z`);

function contents(clipId, outline, tag) {
  const { x, y, width, height } = outline;
  const surface = (fraction) => y + height - FULL * height * fraction;
  const liquid = follow(svg("rect", { class: "liquid", x, width }), (shape) => {
    const top = surface(share(tag));
    setAll(shape, { y: top, height: y + height - top });
  });
  const setpoint = follow(path("signal setpoint", ""), (line) => {
    const fraction = setpointShare(tag);
    setAll(line, { d: fraction === null ? "M0 0" : `M${x} ${surface(fraction)}h${width}` });
  });
  return [
    svg("clipPath", { id: clipId }, svg("rect", outline)),
    svg("g", { "clip-path": `url(#${clipId})` }, liquid, setpoint),
  ];
}

function trays({ x, y, width, height }) {
  const count = Math.floor((height - 80) / TRAY_SPACING) + 1;
  const top = y + (height - (count - 1) * TRAY_SPACING) / 2;
  const tray = (_, number) => `M${x + (number % 2) * 0.3 * width} ${top + number * TRAY_SPACING}h${0.7 * width}`;
  return path("mark", Array.from({ length: count }, tray).join(""));
}

function stirrer({ x, y, width, height }) {
  const blades = height - 24;
  return svg("g", { transform: `translate(${x + width / 2} ${y})` },
    path("mark", `M0-6V${blades}`),
    path("part", `M0 ${blades}c-30-16-30 16 0 0c30-16 30 16 0 0`),
    svg("rect", { class: "part", x: -12, y: -28, width: 24, height: 22, rx: 3 }),
    path("mark thin", "M-5-12v-10l5 7 5-7v10"));
}
