// One tag of one or two runs against plant time, with a loop's figures.

import { query, request } from "../core/api.js";
import { el, faint, heading, panel, redraw, row, table } from "../core/dom.js";
import { whenLeft } from "../core/updates.js";
import { AXIS, pen, plot, roomFor, seriesOf } from "../trends/plot.js";

const FIGURES = ["iae", "overshoot", "settling_time", "final_error"];

const rounded = (number) => (Number.isFinite(number) ? String(Number(number.toPrecision(4))) : "–");

/** The unit of each number that all of these runs have, by its tag. */
async function sharedTags(runs) {
  const [first, ...others] = await Promise.all(runs.map((run) => request(`runs/${run.id}/tags`)));
  const names = others.map((tags) => new Set(tags.map((tag) => tag.name)));
  const shared = first.filter((tag) => tag.type === "Double" && names.every((each) => each.has(tag.name)));
  return new Map(shared.map((tag) => [tag.name, tag.unit]));
}

function figuresTable(runs, curves, unit) {
  const headers = ["Run", `IAE (${unit}·s)`, `Overshoot (${unit})`, "Settling time (s)", `Final error (${unit})`];
  const rows = curves.map(({ metrics = {} }, i) =>
    [`${runs[i].id}: ${runs[i].name}`, ...FIGURES.map((key) => rounded(metrics[key]))]);
  return curves.some((curve) => curve.metrics) && table(headers, rows);
}

/** Two runs seldom have a sample at the same time, so each shows the one that is in force. */
function valueAt(chart, series, index) {
  const values = chart.data[series];
  const isOver = index === null || index > values.findLastIndex((value) => value !== undefined);
  return isOver ? null : values.findLast((value, i) => i <= index && value !== undefined);
}

function curvesChart(box, runs, curves, unit) {
  const lines = curves.flatMap((curve, i) => {
    const own = { label: `Run ${runs[i].id}`, ink: pen(i), points: [curve.elapsed, curve.value] };
    const setPoint = { label: `${own.label} SP`, ink: pen(i, { isSetPoint: true }) };
    return curve.setpoint ? [own, { ...setPoint, points: [curve.elapsed, curve.setpoint] }] : [own];
  });
  const value = (chart, _, series, index) => `${rounded(valueAt(chart, series, index))} ${unit}`;
  const series = lines.map(({ label, ink }) => ({ ...seriesOf(label, ink), value }));
  function dash(chart, index) {
    const [length] = lines[index - 1]?.ink.dash ?? [];
    if (!length) return "solid";
    return length < 5 ? "dotted" : "dashed";
  }
  return plot(box, {
    legend: { markers: { dash } },
    series: [{ label: "Elapsed (s)" }, ...series],
    scales: { x: { time: false }, y: { range: (chart, low, high) => roomFor(low, high) } },
    axes: [{ ...AXIS, label: "Plant time (s)", size: 30 }, { ...AXIS, label: unit || undefined, labelSize: 18 }],
  }, uPlot.join(lines.map((line) => line.points)));
}

export function comparison() {
  const tag = el("select", { "aria-label": "Tag to compare", onchange: () => attempt(compare) });
  const [box, figures] = [el("div", { class: "plot" }), el("div")];
  const element = panel("comparison", row(heading("Comparison"), tag), figures, box);
  let [runs, units, turn] = [[], new Map(), 0];
  let drawn;

  /** What was shown goes at once, so that it cannot pass for the new choice. */
  async function attempt(work) {
    const own = ++turn;
    drawn?.close();
    redraw(figures, faint("Loading…"));
    try {
      await work(() => own === turn);
    } catch (error) {
      if (own === turn) redraw(figures, faint(`Cannot compare: ${error.message}`));
    }
  }

  async function offerTags(isWanted) {
    const shared = await sharedTags(runs);
    if (!isWanted()) return;
    units = shared;
    const names = [...units.keys()];
    const firstLoop = names.find((name) => name.endsWith(".SP"))?.replace(/SP$/, "PV");
    const wanted = units.has(tag.value) ? tag.value : firstLoop;
    redraw(tag, names.map((name) => el("option", { selected: name === wanted && "" }, name)));
    await compare(isWanted);
  }

  async function compare(isWanted) {
    if (!tag.value) return redraw(figures, faint("These runs have no tag in common."));
    const curves = await Promise.all(runs.map((run) => request(`runs/${run.id}/curve?${query({ tag: tag.value })}`)));
    if (!isWanted()) return;
    redraw(figures, figuresTable(runs, curves, units.get(tag.value)));
    drawn = curvesChart(box, runs, curves, units.get(tag.value));
  }

  function show(chosen) {
    runs = chosen;
    element.hidden = runs.length === 0;
    if (runs.length > 0) attempt(offerTags);
  }

  element.hidden = true;
  whenLeft(() => turn++);
  return { element, show };
}
