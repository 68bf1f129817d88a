// A trend's points: those that the historian gave, and then those seen since.
// A point is `{ time, value, uncertain }`, and a null value breaks the line.

import { isUncertain, plant, value } from "../core/plant.js";

const MOST_SEEN = 6000; // points of a tag: ten minutes of the fastest stream
const MOMENT = 0.001; // s

const breakAfter = (point) => ({ time: point.time + MOMENT, value: null });

/** Points that are further apart than this had no scans between them. */
const longestStep = () => Math.max(3 * plant.about.period, 2);

/** The place of the last point at or before a time, or -1. */
function placeOf(points, time) {
  let [low, high] = [0, points.length];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (points[middle].time <= time) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** The point in force at a time, or null in a gap and beyond either end. */
export function pointAt(points, time) {
  const point = points[placeOf(points, time)];
  const isPastTheEnd = point === points.at(-1) && time > point?.time;
  return point && point.value !== null && !isPastTheEnd ? point : null;
}

/** Those in the window, and the two that carry the line to its edges. */
function cut(points, start, end) {
  const first = Math.max(placeOf(points, start), 0);
  const last = placeOf(points, end);
  const goesOn = last >= 0 && points[last].value !== null;
  return points.slice(first, last + (goesOn ? 2 : 1));
}

export class Samples {
  #stored = new Map(); // by tag: { points, bucket }
  #seen = new Map(); // by tag: points
  #latest = null; // the time of the last frame

  /** Forgets every other tag. */
  keep(names) {
    this.#seen = new Map(names.map((name) => [name, this.#seen.get(name) ?? []]));
  }

  /** Takes the answer of `api/trend`. */
  store(answer) {
    this.#stored.clear();
    for (const [name, line] of Object.entries(answer)) {
      const points = line.time.map((time, i) => ({ time, value: line.value[i], uncertain: false }));
      for (const i of line.uncertain) points[i].uncertain = true;
      this.#stored.set(name, { points, bucket: line.bucket });
    }
  }

  /** The seconds for which a pair of points stands, or 0 if they are all samples. */
  get bucket() {
    return Math.max(0, ...[...this.#stored.values()].map(({ bucket }) => bucket));
  }

  /** Takes the present frame, or the loss of the link. True if scans were missed that the historian may have. */
  see() {
    if (!plant.online) {
      this.#breakLines();
      return false;
    }
    const { time } = plant.frame;
    const step = time - (this.#latest ?? time);
    if (step < 0) this.#forgetAll(); // the gateway's clock was set back
    if (step > longestStep()) this.#breakLines();
    for (const [name, points] of this.#seen) {
      if (points.at(-1)?.time >= time) continue;
      points.push({ time, value: value(name), uncertain: isUncertain(name) });
      if (points.length > MOST_SEEN) points.splice(0, MOST_SEEN / 10);
    }
    this.#latest = time;
    return step < 0 || step > longestStep();
  }

  between(name, start, end) {
    const { points: stored = [], bucket = 0 } = this.#stored.get(name) ?? {};
    const seen = this.#seen.get(name);
    const last = stored.at(-1);
    const newer = seen.slice(last ? placeOf(seen, last.time + MOMENT / 2) + 1 : 0);
    const isApart = last && newer.length > 0 && newer[0].time - last.time > longestStep() + bucket;
    return cut(stored.concat(isApart ? breakAfter(last) : [], newer), start, end);
  }

  #breakLines() {
    for (const points of this.#seen.values()) {
      if (points.length > 0 && points.at(-1).value !== null) points.push(breakAfter(points.at(-1)));
    }
  }

  #forgetAll() {
    this.#stored.clear();
    for (const points of this.#seen.values()) points.length = 0;
  }
}
