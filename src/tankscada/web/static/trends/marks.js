// The commands, alarms and trips marked above a trend. Each kind keeps its worst event in each slot of time,
// as `api/trend/marks` does, so that no flood crowds out another kind or another time.

import { when } from "../core/dom.js";

export const SLOTS = 200; // in a window
const MOST_SEEN = 3000;
const KINDS = ["command", "alarm", "interlock"];
const GREY = "#525b64";
// By the least severity, with the shapes and colours of the alarms' priorities.
const PRIORITIES = [
  [900, "■", "#c8102e"],
  [700, "◆", "#f08a00"],
  [500, "▲", "#f5d000"],
  [300, "●", "#7fc4e8"],
];

/** An alarm's return or acknowledgement has its severity, but must not hide one that is raised. */
function weightOf(mark) {
  const isOver = mark.kind === "alarm" && mark.new && mark.new !== "Unacknowledged";
  return isOver ? 0 : mark.severity;
}

const worstFirst = (a, b) => weightOf(b) - weightOf(a) || a.time - b.time;

function thinned(marks, seconds) {
  const bySlot = new Map();
  for (const mark of marks) {
    const slot = `${mark.kind} ${Math.floor(mark.time / seconds)}`;
    const other = bySlot.get(slot);
    const worse = other && worstFirst(other, mark) <= 0 ? other : mark;
    bySlot.set(slot, { ...worse, count: mark.count + (other?.count ?? 0) });
  }
  return [...bySlot.values()];
}

export class Marks {
  #stored = [];
  #storedUntil = -Infinity;
  #seen = [];

  /** Takes the answer of `api/trend/marks`. */
  store(marks) {
    this.#stored = marks;
    this.#storedUntil = Math.max(...marks.map((mark) => mark.last));
    this.#seen = this.#seen.filter((mark) => this.#isNews(mark));
  }

  /** Takes events from the stream. */
  see(events) {
    for (const event of events) {
      if (KINDS.includes(event.kind) && this.#isNews(event)) this.#seen.push({ ...event, count: 1 });
    }
    if (this.#seen.length <= MOST_SEEN) return;
    const times = this.#seen.map((mark) => mark.time);
    this.#seen = thinned(this.#seen, Math.max(1, (Math.max(...times) - Math.min(...times)) / (2 * SLOTS)));
  }

  /** Worst first. */
  between(start, end) {
    const inside = [...this.#stored, ...this.#seen].filter(({ time }) => time >= start && time <= end);
    return thinned(inside, Math.ceil((end - start) / SLOTS)).sort(worstFirst);
  }

  #isNews({ id, time }) {
    return time >= this.#storedUntil && !this.#stored.some((mark) => mark.id === id);
  }
}

export function looksOf(mark) {
  if (mark.kind === "command") return { shape: "▼", colour: GREY };
  const [, shape = "○", colour = GREY] = PRIORITIES.find(([least]) => weightOf(mark) >= least) ?? [];
  return { shape, colour };
}

export function describe(mark) {
  const words = [looksOf(mark).shape, when(1000 * mark.time), mark.message];
  if (mark.user) words.push(`(${mark.user})`);
  if (mark.count > 1) words.push(`and ${mark.count - 1} more`);
  return words.join(" ");
}
