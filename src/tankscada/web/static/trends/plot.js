// uPlot, sized to its box, in the page's quiet colours. Dashes tell lines apart as well.

import { whenLeft } from "../core/updates.js";

const INKS = ["#1f3a52", "#6b5b45", "#3f6b63", "#6d5a7a", "#66707a", "#1d2227"];
const DASHES = [[], [14, 4], [14, 4, 3, 4], [8, 8]];
const DOTS = [3, 4];
const GRID = { stroke: "#d0d4d8", width: 1 };
const LEAST_HEIGHT = 80; // px

export const AXIS = { stroke: "#525b64", grid: GRID, ticks: { ...GRID, size: 5 }, gap: 3 };

/** How a line is drawn. Those of one `family`, such as a loop's, share a colour. */
export function pen(family, { isSetPoint = false, isOutput = false } = {}) {
  const stroke = INKS[family % INKS.length];
  if (isSetPoint) return { stroke, width: 1.3, dash: DOTS, alpha: 1 };
  return { stroke, width: isOutput ? 1 : 2, dash: DASHES[family % DASHES.length], alpha: isOutput ? 0.55 : 1 };
}

/** Limits for these extremes: never so close that a steady value's noise fills the chart. */
export function roomFor(low, high) {
  if (!Number.isFinite(low)) return [0, 1];
  const margin = Math.max(0.08 * (high - low), 0.05 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}

/** uPlot's own paths lose a lone sample, and misplace gaps where lines have different times. */
function pathsOf(stepped) {
  return (chart, index) => {
    const [times, values] = [chart.data[0], chart.data[index]];
    const stroke = new Path2D();
    let heldAt = null; // the height of the line, while it is unbroken
    values.forEach((value, i) => {
      if (value === undefined) return; // a time that only other lines have
      const x = chart.valToPos(times[i], "x", true);
      const y = value === null ? null : chart.valToPos(value, chart.series[index].scale, true);
      if (heldAt !== null && stepped) stroke.lineTo(x, heldAt);
      if (y !== null && heldAt === null) stroke.moveTo(x - 2 * devicePixelRatio, y);
      if (y !== null) stroke.lineTo(x, y);
      heldAt = y;
    });
    return { stroke, fill: null, clip: null, band: null, gaps: null, flags: 0 };
  };
}

/** A line as uPlot takes it. That scales a width to the screen's pixels, but not a dash. */
export function seriesOf(label, ink, { stepped = false } = {}) {
  const dash = ink.dash.map((length) => length * devicePixelRatio);
  return { ...ink, label, dash, paths: pathsOf(stepped), points: { show: false } };
}

/** A chart that fills `box`, less its legend, until it is closed or the screen is left. */
export function plot(box, options, data, resized) {
  const chart = new uPlot({ width: box.clientWidth || 600, height: box.clientHeight || 200, ...options }, data, box);
  const legend = chart.root.querySelector(".u-legend");
  let fitting;
  function fit() {
    const height = Math.max(LEAST_HEIGHT, box.clientHeight - (legend?.offsetHeight ?? 0));
    if (box.clientWidth) chart.setSize({ width: box.clientWidth, height });
    resized?.();
  }
  const observer = new ResizeObserver(() => {
    cancelAnimationFrame(fitting);
    fitting = requestAnimationFrame(fit);
  });
  observer.observe(box);
  if (legend) observer.observe(legend);
  let isClosed = false;
  function close() {
    if (isClosed) return;
    isClosed = true;
    observer.disconnect();
    cancelAnimationFrame(fitting);
    chart.destroy();
  }
  whenLeft(close);
  return { chart, close };
}
