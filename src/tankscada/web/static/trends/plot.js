// uPlot, sized to its box, in the page's quiet colours. Dashes tell lines apart as well.

import { whenLeft } from "../core/updates.js";

const INKS = ["#1f3a52", "#6b5b45", "#3f6b63", "#6d5a7a", "#66707a", "#1d2227"];
const DASHES = [[], [14, 4], [14, 4, 3, 4], [8, 8]];

/** Lines share an axis if they have the same unit and range. */
export function line(name, unit, colour, range = "") {
  const setting = name.endsWith("SP");
  return {
    label: name,
    scale: `${unit}|${range}`,
    stroke: INKS[colour % INKS.length],
    width: setting ? 1.3 : 2,
    dash: setting ? [3, 4] : DASHES[colour % DASHES.length],
    points: { show: false },
    value: (_, number) => (number == null ? "–" : `${Number(number.toPrecision(5))} ${unit}`),
  };
}

export function plot(box, series, data, { x = {}, xAxis = {}, ...options } = {}) {
  const grid = { stroke: "#d0d4d8", width: 1 };
  const axis = { stroke: "#525b64", grid, ticks: grid };
  const scales = [...new Set(series.map((each) => each.scale))];
  const axes = scales.map((scale, i) => ({
    ...axis, scale, label: scale.split("|")[0] || undefined, labelSize: 18, side: i % 2 ? 1 : 3, grid: { ...grid, show: !i },
  }));
  // Never so close that a steady value's noise fills the chart.
  const range = (_, low, high) => {
    if (low === null) return [0, 1];
    const margin = Math.max(0.08 * (high - low), 0.05 * Math.abs(high)) || 1;
    return [low - margin, high + margin];
  };
  const chart = new uPlot({
    legend: { markers: { dash: (_, i) => (!series[i - 1]?.dash.length ? "solid" : series[i - 1].dash[0] < 5 ? "dotted" : "dashed") } },
    width: 600, height: 200, series: [x, ...series], axes: [{ ...axis, size: 46, ...xAxis }, ...axes], ...options,
    scales: { ...Object.fromEntries(scales.map((scale) => [scale, { range }])), ...options.scales },
  }, data, box);
  const legend = chart.root.querySelector(".u-legend");
  const fit = () => chart.setSize({ width: box.clientWidth, height: Math.max(80, box.clientHeight - legend.offsetHeight) });
  const observer = new ResizeObserver(() => requestAnimationFrame(fit));
  [box, legend].forEach((element) => observer.observe(element));
  const close = () => {
    observer.disconnect();
    chart.destroy();
  };
  whenLeft(close);
  return { chart, close };
}
