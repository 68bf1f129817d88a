// What the browser keeps of the Trends screen, for each plant: named sets for good, the present choice for the tab.

import { plant } from "../core/plant.js";
import { recall, remember } from "../core/storage.js";
import { drawable } from "./lines.js";

const keyFor = (what) => `tankscada trends ${what} of ${plant.about.name}`;
const listIn = (stored) => (Array.isArray(stored) ? stored : []);

/** Typed limits, stored as `[scale, [low, high]]` each. */
export function limitsIn(stored) {
  const isSound = (limits) => listIn(limits).length === 2 && limits.every(Number.isFinite) && limits[0] < limits[1];
  return new Map(listIn(stored).filter((entry) => isSound(entry?.[1])));
}

/** As `{ names, limits, span, fixedEnd }`, or null. */
export function readChoice() {
  const stored = recall("sessionStorage", keyFor("choice"));
  if (!Number.isFinite(stored?.span)) return null;
  return {
    names: drawable(listIn(stored.names)),
    limits: limitsIn(stored.limits),
    span: stored.span,
    fixedEnd: Number.isFinite(stored.fixedEnd) ? stored.fixedEnd : null,
  };
}

export const keepChoice = (choice) =>
  remember("sessionStorage", keyFor("choice"), { ...choice, limits: [...choice.limits] });

/** Each as `{ name, names, limits }`. It still lists tags that have gone, in case they come back. */
export function readSets() {
  const isSound = (set) => typeof set?.name === "string" && Array.isArray(set.names);
  return listIn(recall("localStorage", keyFor("sets"))).filter(isSound);
}

/** False if the browser would not keep them. */
export const keepSets = (sets) => remember("localStorage", keyFor("sets"), sets);
