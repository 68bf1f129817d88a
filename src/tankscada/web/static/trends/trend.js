// Stored and live values in one chart.

import { el, lasting, panel, redraw, setText } from "../core/dom.js";
import { on, whenLeft } from "../core/updates.js";
import { trendChart } from "./chart.js";
import { steer } from "./gestures.js";
import { legend } from "./legend.js";
import { drawable, linesOf } from "./lines.js";
import { historyLoader } from "./loading.js";
import { describe, Marks } from "./marks.js";
import { pointAt, Samples } from "./samples.js";
import { toolbar } from "./toolbar.js";
import { TimeWindow } from "./window.js";

const [SHORTEST_PAUSE, LONGEST_PAUSE] = [500, 5000]; // ms between pictures, however fast frames come
const NEAR_A_MARK = 8; // px
const MOST_MARKS_EXPLAINED = 4;
const KEY = "▼ command · ■◆▲● alarm · ○ its end";

/** The Overview's small panel. */
export function trend(names) {
  const shown = new Trend(new TimeWindow());
  shown.show(drawable(names));
  return panel("trend", shown.header, shown.box, shown.legend);
}

/** Its `header`, `box` and `legend` go into a panel. With `remove`, it is the whole screen's. */
export class Trend {
  lines = [];
  #samples = new Samples();
  #marks = new Marks();
  #hidden = new Set();
  #typedLimits = new Map();
  #caption = el("span", { class: "trend-caption faint" });
  #cursorLine = el("div", { class: "trend-cursor", hidden: "" });
  #explanation = el("div", { class: "trend-explanation", hidden: "" });
  #cursor = null;
  #drawn = null; // what the chart was last given
  #drawnAt = 0;
  #isOutdated = false;
  #nextDraw = null;
  #view;
  #remove;
  #loader;
  #chart;
  #values;

  constructor(view, { remove } = {}) {
    [this.#view, this.#remove] = [view, remove];
    const label = "Trend. Arrow keys pan; plus and minus zoom.";
    this.box = el("div", { class: "plot", tabindex: 0, role: "group", "aria-label": label }, this.#explanation);
    this.legend = el("div", { class: "trend-legend" });
    this.header = el("div", { class: "trend-header" }, el("h2", {}, "Trend"), this.#caption, toolbar(view));
    this.#loader = historyLoader({
      view,
      names: () => this.names,
      samples: this.#samples,
      marks: this.#marks,
      loaded: (problem) => this.#takeHistory(problem),
    });
    steer(this.box, view, {
      area: () => this.#chart.area.getBoundingClientRect(),
      point: (cursor) => this.#point(cursor),
      ownsWheel: Boolean(remove),
    });
    view.addEventListener("change", () => this.#drawSoon());
    on("frame", () => this.#takeFrame());
    on("events", ({ detail }) => this.#marks.see(detail));
    const redrawing = setInterval(() => this.#isDue() && this.#drawSoon(), SHORTEST_PAUSE);
    whenLeft(() => {
      clearInterval(redrawing);
      cancelAnimationFrame(this.#nextDraw);
    });
  }

  get names() {
    return this.lines.map((line) => line.name);
  }

  get visibleNames() {
    return this.names.filter((name) => !this.#hidden.has(name));
  }

  /** `limits` has `[low, high]` for each scale that is not automatic. */
  setLimits(limits) {
    this.#typedLimits = limits;
    this.#draw();
  }

  show(names) {
    this.lines = linesOf(names);
    this.#hidden = new Set(names.filter((name) => this.#hidden.has(name)));
    this.#samples.keep(names);
    this.#samples.see();
    const toggle = (name) => this.#toggle(name);
    this.#values = legend(this.lines, { hidden: this.#hidden, toggle, remove: this.#remove });
    redraw(this.legend, this.#values.cells);
    this.#buildChart();
    this.#loader.reload();
  }

  #toggle(name) {
    if (!this.#hidden.delete(name)) this.#hidden.add(name);
    this.#buildChart();
  }

  #buildChart() {
    this.#chart?.close();
    const visible = this.lines.filter((line) => !this.#hidden.has(line.name));
    this.#chart = trendChart(this.box, visible, () => this.#draw());
    this.#chart.area.append(this.#cursorLine);
    this.#draw();
  }

  #takeFrame() {
    if (this.#samples.see()) this.#loader.catchUp();
    if (this.#view.isOpen) this.#isOutdated = true;
    if (!this.#cursor) this.#values.showLatest();
  }

  #takeHistory(problem) {
    const { bucket } = this.#samples;
    const width = bucket < 2 ? `${Number(bucket.toPrecision(2))} s` : lasting(bucket);
    const detail = bucket ? `Lowest and highest of each ${width} · ` : "";
    setText(this.#caption, problem || detail + KEY);
    this.#caption.title = this.#caption.textContent;
    this.#caption.classList.toggle("problem", Boolean(problem));
    this.#drawSoon();
  }

  /** A long window costs more to draw, and takes longer to move by a thousandth of its width. */
  #isDue() {
    const thousandth = this.#view.span; // ms, as the span is in s
    return this.#isOutdated && performance.now() - this.#drawnAt >= Math.min(thousandth, LONGEST_PAUSE);
  }

  /** Once for each picture on the screen, and never in a hidden tab. */
  #drawSoon() {
    cancelAnimationFrame(this.#nextDraw);
    this.#nextDraw = requestAnimationFrame(() => this.#draw());
  }

  #draw() {
    const { start, end } = this.#view;
    const points = new Map(this.names.map((name) => [name, this.#samples.between(name, start, end)]));
    this.#drawn = { start, end, points, marks: this.#marks.between(start, end), typedLimits: this.#typedLimits };
    [this.#drawnAt, this.#isOutdated] = [performance.now(), false];
    this.#chart.draw(this.#drawn);
    this.#point(this.#cursor);
  }

  #point(cursor) {
    const { start, end, points, marks } = this.#drawn;
    const time = cursor && (cursor.time ?? start + cursor.share * (end - start));
    this.#cursor = cursor && time >= start && time <= end ? cursor : null;
    this.#cursorLine.hidden = this.#explanation.hidden = !this.#cursor;
    if (!this.#cursor) return this.#values.showLatest();

    const share = (time - start) / (end - start);
    this.#cursorLine.style.left = `${100 * share}%`;
    this.#values.showAt(time, (name) => pointAt(points.get(name), time));
    const reach = (NEAR_A_MARK * (end - start)) / this.#chart.area.clientWidth;
    const near = marks.filter((mark) => Math.abs(mark.time - time) <= reach).slice(0, MOST_MARKS_EXPLAINED);
    setText(this.#explanation, [...new Set(near.map(describe))].join("\n"));
    this.#explanation.hidden = near.length === 0;
    this.#explanation.classList.toggle("on-the-left", share > 0.5);
  }
}
