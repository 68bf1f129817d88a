// The stretch of time that a trend shows, in seconds since 1970 by the gateway's clock.

import { plant } from "../core/plant.js";

export const [SHORTEST, LONGEST] = [5, 366 * 86400];

const now = () => plant.frame.time;
const allowed = (span) => Math.min(LONGEST, Math.max(SHORTEST, span));

/** It announces "change". */
export class TimeWindow extends EventTarget {
  /** With no `fixedEnd` it is live: it ends now. */
  constructor({ span = 300, fixedEnd = null } = {}) {
    super();
    this.span = allowed(span);
    this.fixedEnd = fixedEnd;
  }

  get isLive() {
    return this.fixedEnd === null;
  }

  get end() {
    return this.fixedEnd ?? now();
  }

  get start() {
    return this.end - this.span;
  }

  /** Whether new samples can still come into it. */
  get isOpen() {
    return this.end >= now();
  }

  /** As the API takes it. That leaves out its `end`, and a sample there is shown. */
  get bounds() {
    const iso = (seconds) => new Date(Math.floor(1000 * seconds)).toISOString();
    return { start: iso(this.start), end: iso(this.end + 0.0015) };
  }

  show(span, fixedEnd) {
    this.span = allowed(span);
    this.fixedEnd = fixedEnd === null ? null : Math.max(fixedEnd, this.span);
    this.dispatchEvent(new Event("change"));
  }

  toggleLive() {
    this.show(this.span, this.isLive ? now() : null);
  }

  /** By a share of its width. Reaching the present makes it live. */
  pan(share) {
    this.#moveTo(this.span, this.end + share * this.span);
  }

  /** About a time, which keeps its place. */
  zoom(factor, about = this.isLive ? this.end : this.end - this.span / 2) {
    const span = allowed(this.span * factor);
    this.#moveTo(span, about + ((this.end - about) * span) / this.span);
  }

  #moveTo(span, end) {
    this.show(span, end < now() ? end : null);
  }
}
