// A drawing for each built-in plant, and a layout for any other.

import { svg } from "../core/dom.js";
import { plant } from "../core/plant.js";
import { arrow, handValve, label, path, pipe, pump, reactor, readout, tank, valve } from "./symbols.js";

const signal = (d) => path("signal", d);

// Each pump's bypass feeds the lower tank on its own side, and its valve the upper tank opposite.
const fourTank = () => [
  pipe("M110 470V22H615V74M110 268H262V296"), arrow(615, 80), arrow(262, 302),
  pipe("M790 470V46H625M605 46H285V74M790 268H638V296"), arrow(285, 80), arrow(638, 302),
  pipe("M310 226V296M310 436V466M590 226V296M590 436V466"), arrow(310, 302), arrow(590, 302),
  path("liquid", "M60 476H840v20H60z"), path("wall", "M60 460v36H840v-36"),
  tank(235, 86, 130, 140, "LT1"), tank(235, 306, 130, 130, "LT2"),
  tank(535, 86, 130, 140, "LT3"), tank(535, 306, 130, 130, "LT4"),
  handValve(310, 256, 90), handValve(590, 256, 90), handValve(185, 268), handValve(715, 268),
  pump(110, 400), pump(790, 400), valve(110, 160, 90), valve(790, 160, -90),
  readout(30, 160, "LV1"), readout(870, 160, "LV2"),
  readout(435, 112, "LT1"), readout(465, 200, "LT3"), readout(435, 332, "LT2"), readout(465, 410, "LT4"),
  signal("M365 112h10M525 200h10M365 332h10M525 410h10"),
  label(50, 405, "Pump 1"), label(850, 405, "Pump 2"),
];

const firstTank = (x) => [
  pipe(`M${x - 150} 470V30H${x + 40}V64M${x - 150} 340h80V466`), arrow(x + 40, 70),
  pump(x - 150, 410), handValve(x - 150, 200, 90), handValve(x - 110, 340), label(x - 205, 415, "Pump"),
  path("liquid", "M30 476H870v20H30z"), path("wall", "M30 460v36H870v-36"),
  tank(x, 76, 150, 220, "LT1"), readout(x - 70, 120, "LT1"), signal(`M${x - 10} 120h10`),
];

const singleTank = () => [
  pipe("M455 296V370H730V458"), arrow(730, 466), firstTank(380), valve(630, 370), readout(630, 305, "LV1"),
];

const twoTank = () => [
  pipe("M315 296V385H540M690 385H830V458"), arrow(830, 466), firstTank(240),
  tank(540, 180, 150, 220, "LT2"), readout(760, 215, "LT2"), signal("M690 215h10"),
  valve(465, 385), readout(465, 320, "LV1"), valve(765, 385), readout(765, 320, "LV2"),
];

const vesselReadouts = () => [
  reactor(450), signal("M520 215H660"), readout(720, 215, "TT1"),
  plant.tags.has("TT2.PV") && [signal("M570 290H660"), readout(720, 290, "TT2")],
];

const cstr = () => [
  pipe("M130 70H385V104M450 420V462H770M130 345H318M318 215H140"), arrow(385, 112), arrow(778, 462, -90),
  arrow(130, 215, 90), arrow(318, 345, -90), vesselReadouts(),
  label(160, 58, "Feed"), label(190, 203, "Coolant out"), label(92, 350, "Coolant"), label(815, 467, "Product"),
  valve(220, 345), readout(220, 392, "TV1"), signal("M720 462V424"), readout(720, 400, "AT1"),
];

const batchReactor = () => [
  pipe("M318 215H180V255M180 315V345H310"), arrow(318, 345, -90), vesselReadouts(),
  svg("circle", { class: "part", cx: 180, cy: 285, r: 30 }), path("wall", "M156 285h10l8-14 12 28 8-14h10"),
  signal("M130 285h20"), readout(70, 285, "TY1"), label(180, 372, "Heating and cooling"),
  readout(380, 465, "AT1"), label(280, 470, "Product"), readout(520, 465, "AT2"), label(630, 470, "By-product"),
];

const column = () => [
  pipe("M150 255H322M380 50V22H600V115M600 155V190H770M600 190H438M380 430V475H770M560 475V380H438"),
  arrow(330, 255, -90), arrow(430, 190, 90), arrow(430, 380, 90), arrow(778, 190, -90), arrow(778, 475, -90),
  pipe("M800 400H596"), arrow(586, 400, 90),
  svg("rect", { class: "part", x: 330, y: 50, width: 100, height: 380, rx: 42 }),
  path("wall", [0, 1, 2, 3, 4, 5, 6, 7].map((i) => `M${330 + 30 * (i % 2)} ${110 + 36 * i}h70`).join("")),
  svg("circle", { class: "part", cx: 600, cy: 62, r: 24 }), label(672, 66, "Condenser"),
  svg("rect", { class: "part", x: 562, y: 115, width: 76, height: 40, rx: 20 }),
  svg("circle", { class: "part", cx: 560, cy: 400, r: 26 }), label(495, 425, "Reboiler"),
  valve(510, 190), readout(510, 235, "FV1"), valve(690, 400), readout(690, 338, "FV2"),
  readout(840, 190, "AT1"), label(840, 155, "Top"), readout(840, 470, "AT2"), label(840, 438, "Bottom"),
  label(180, 243, "Feed"), label(830, 405, "Steam"),
];

const DRAWINGS = {
  "four-tank": fourTank,
  "two-tank": twoTank,
  "single-tank": singleTank,
  cstr,
  "cstr-dimensionless": cstr,
  "batch-reactor": batchReactor,
};

/** The plant's drawing and the tags that it shows, or null if it has none. */
export function diagram() {
  const { model, description } = plant.about;
  const draw = model === "linear" ? column : DRAWINGS[model?.toLowerCase()];
  if (!draw) return null;
  const element = svg("svg", { class: "diagram", viewBox: "-40 8 980 496", role: "group", "aria-label": description }, draw());
  return { element, names: new Set([...element.querySelectorAll("[data-tag]")].map((each) => each.dataset.tag)) };
}
