// How each of a trend's tags is drawn.

import { ownerOf, plant } from "../core/plant.js";
import { pen } from "./plot.js";

export const MOST_TAGS = 12;
const PART_OF_A_LOOP = /\.(PV|SP|WorkingSP|OP)$/;

/** All tags but text that has no list of states. */
export function canBeDrawn(name) {
  const tag = plant.tags.get(name);
  return Boolean(tag) && (tag.type !== "String" || tag.states.length > 0);
}

/** Those that this plant has, each once, and no more than a trend takes. */
export const drawable = (names) => [...new Set(names)].filter(canBeDrawn).slice(0, MOST_TAGS);

const familyOf = (name) => (PART_OF_A_LOOP.test(name) ? ownerOf(name) : name);

/**
 * Each as `{ name, unit, pen, stepped, states, scale }`. On/off and state tags have a count of `states`, and a lane
 * each. The others share a `scale` by unit; with no unit, nothing says that two instruments are alike.
 */
export function linesOf(names) {
  const families = [...new Set(names.map(familyOf))];
  return names.map((name) => {
    const tag = plant.tags.get(name);
    const states = tag.type === "Boolean" ? 2 : tag.states.length;
    const role = { isSetPoint: name.endsWith("SP"), isOutput: name.endsWith(".OP") && !states };
    const ink = pen(families.indexOf(familyOf(name)), role);
    return {
      name,
      unit: tag.unit,
      pen: states ? { ...ink, dash: [] } : ink,
      stepped: tag.type !== "Double" || Boolean(tag.writer), // a setting holds its value until it is changed
      states,
      scale: states ? `lane of ${name}` : tag.unit || familyOf(name),
    };
  });
}

export const scalesOf = (lines) => [...new Set(lines.filter((line) => !line.states).map((line) => line.scale))];
