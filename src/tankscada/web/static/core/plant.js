// The page's picture of the plant. `link.js` keeps it current.

const ROLES = ["viewer", "operator", "engineer"];
const NOT_IN_USE = 134; // a quality

export const plant = {
  about: null, // the answer of api/plant
  tags: new Map(),
  frame: null,
  tick: null, // the gateway's monotonic clock, in its last message
  alarms: [], // those that are not normal
  user: null,
  online: false,
  needsLogin: false,
};

export const ownerOf = (tag) => tag.split(".")[0];
export const tagsUnder = (prefix) => [...plant.tags.keys()].filter((name) => name.startsWith(`${prefix}.`));
export const existing = (names) => names.filter((name) => plant.tags.has(name));

/** The tag that stands for an instrument, an output or a loop. A tag stands for itself. */
export const mainTag = (name) => (plant.tags.has(name) ? name : (plant.about.outputs[name] ?? `${name}.PV`));

export function mayWrite(name) {
  const needed = plant.tags.get(name)?.writer;
  return Boolean(isLive() && needed) && ROLES.indexOf(plant.user.role) >= ROLES.indexOf(needed);
}

/** A number, or null while it is bad or the link is lost. */
export const value = (name) => (plant.online ? (plant.frame.values[plant.tags.get(name)?.index] ?? null) : null);

/** The gateway answers, but its scan has stopped. */
export const isStalled = () => plant.online && value("Gateway.Heartbeat") === null;
export const isLive = () => plant.online && !isStalled();

const quality = (name) => plant.frame.qualities[plant.tags.get(name).index];
export const isBad = (name) => value(name) === null && !(plant.online && quality(name) === NOT_IN_USE);
export const isUncertain = (name) => value(name) !== null && quality(name) !== 0;

/** Enough to show about a thousandth of the range. */
function decimals({ type, range }, number) {
  if (type !== "Double") return 0;
  const span = range ? range[1] - range[0] : 10 * Math.max(1, Math.abs(number));
  return Math.max(0, Math.min(4, Math.ceil(2.5 - Math.log10(span))));
}

/** The present value in words. */
export function shown(name) {
  if (!plant.online) return "No link";
  if (value(name) === null) return isBad(name) ? "Bad value" : "Not in use";
  return inWords(name, value(name), isUncertain(name));
}

/** A value of this tag, with its unit. */
export function inWords(name, number, uncertain = false) {
  const tag = plant.tags.get(name);
  const doubt = uncertain ? "? " : "";
  if (tag.states.length) return doubt + tag.states[number];
  if (name.endsWith(".Tripped")) return doubt + (number ? "Tripped" : "Not tripped");
  if (tag.type === "Boolean") return doubt + (number ? "On" : "Off");
  const digits = number.toFixed(decimals(tag, number));
  return `${doubt}${Number(digits) ? digits : digits.replace("-", "")} ${tag.unit}`.trim();
}

/** Where a number lies in the tag's range, from 0 to 1. */
export function share(name, number = value(name)) {
  const [low, high] = plant.tags.get(name).range ?? [0, 1];
  return number === null ? 0 : Math.min(1, Math.max(0, (number - low) / (high - low)));
}
