// A trend's picture: marks on top, lines against a scale for each unit, and below them a lane for each state.

import { when } from "../core/dom.js";
import { scalesOf } from "./lines.js";
import { looksOf } from "./marks.js";
import { AXIS, plot, roomFor, seriesOf } from "./plot.js";

const MARKS_HEIGHT = 30; // px
const LANE_HEIGHT = 36; // px
const LANES_SHARE = 0.6; // of the height at most, if there are lines too
const IN_A_LANE = [0.1, 0.55]; // where its lowest and highest states lie; its name is above
const WIDTH_FOR_AN_AXIS = 150; // px of the window
const NARROW = 440; // px
const DAY = 86400;

const font = (size) => `${size * devicePixelRatio}px system-ui, sans-serif`;

/** The limits of a scale on which `low` and `high` lie at these shares of the height. */
function placed([low, high], [from, to]) {
  const whole = (high - low) / (to - from);
  return [low - from * whole, low + (1 - from) * whole];
}

function extremes(lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const { value } of lists.flat()) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return [low, high];
}

/** In px. A narrow chart's labels move up close where they are only hours and minutes. */
function roomForATime(chart, axis, start, end, width) {
  if (width > NARROW) return 90;
  return end - start >= 300 && end - start <= DAY ? 46 : 76;
}

/** The time of day, with the date below it at the first tick and wherever it changes. */
function timeLabels(chart, times, axis, space, step) {
  const parts = times.map((time) => when(1000 * time).split(" "));
  return parts.map(([date, time], i) => {
    if (step >= DAY) return date;
    const clock = step >= 60 ? time.slice(0, 5) : time;
    return date === parts[i - 1]?.[0] ? clock : `${clock}\n${date}`;
  });
}

/** `lines` are from `linesOf`. A scale with no room gets no axis. It must be drawn again once `resized`. */
export function trendChart(box, lines, resized) {
  const lanes = lines.filter((line) => line.states).reverse();
  const scales = scalesOf(lines);
  const withAxis = scales.slice(0, Math.max(2, Math.floor(innerWidth / WIDTH_FOR_AN_AXIS)));
  const limits = new Map(); // by scale, as they are shown
  let marks = [];

  function laneShare(chart) {
    const most = (scales.length > 0 ? LANES_SHARE : 1) / lanes.length;
    const height = chart.bbox.height / devicePixelRatio;
    return scales.length > 0 ? Math.min(LANE_HEIGHT / height, most) : most;
  }

  function rangeOf(chart, scale) {
    const share = lanes.length > 0 ? laneShare(chart) : 0;
    const lane = lanes.findIndex((line) => line.scale === scale);
    if (lane < 0) return placed(limits.get(scale) ?? [0, 1], [lanes.length * share, 1]);
    return placed([0, Math.max(lanes[lane].states - 1, 1)], IN_A_LANE.map((part) => (lane + part) * share));
  }

  function axisOf(scale, place) {
    const filter = (chart, ticks) => ticks.map((tick) => (tick >= limits.get(scale)?.[0] ? tick : null)); // not lanes
    return {
      ...AXIS,
      scale: keyOf(scale),
      side: place % 2 ? 1 : 3,
      grid: { ...AXIS.grid, show: place === 0, filter },
      ticks: { ...AXIS.ticks, filter },
      filter,
      values: (chart, ticks) => ticks.map((tick) => (tick === null ? "" : String(Number(tick.toPrecision(8))))),
      size: (chart, labels) => 14 + 7 * Math.max(3, scale.length, ...(labels ?? []).map((label) => label.length)),
    };
  }

  function drawUnits({ ctx, bbox, axes }) {
    withAxis.forEach((scale, place) => {
      const axis = axes[place + 1];
      const outwards = axis.side === 3 ? -1 : 1;
      ctx.textAlign = outwards < 0 ? "right" : "left";
      ctx.fillText(scale, (axis._pos + 8 * outwards) * devicePixelRatio, bbox.top - 16 * devicePixelRatio);
    });
  }

  function drawLanes(chart) {
    const { ctx, bbox } = chart;
    ctx.textAlign = "left";
    lanes.forEach(({ name }, lane) => {
      const top = bbox.top + bbox.height * (1 - (lane + 1) * laneShare(chart));
      ctx.fillRect(bbox.left, Math.round(top), bbox.width, devicePixelRatio / 2);
      ctx.fillText(name, bbox.left + 4 * devicePixelRatio, top + 9 * devicePixelRatio);
    });
  }

  /** Commands have a row of their own, and the worst mark is drawn last. */
  function drawMarks(chart) {
    const { ctx } = chart;
    Object.assign(ctx, { textAlign: "center", strokeStyle: AXIS.stroke, lineWidth: devicePixelRatio });
    ctx.setLineDash([]);
    for (const mark of marks.toReversed()) {
      const { shape, colour } = looksOf(mark);
      const isCommand = mark.kind === "command";
      const at = [chart.valToPos(mark.time, "x", true), (isCommand ? 24 : 9) * devicePixelRatio];
      Object.assign(ctx, { fillStyle: colour, font: font(isCommand ? 11 : 14) });
      ctx.strokeText(shape, ...at);
      ctx.fillText(shape, ...at);
    }
  }

  function decorate(chart) {
    chart.ctx.save();
    Object.assign(chart.ctx, { font: font(12), fillStyle: AXIS.stroke, textBaseline: "middle" });
    drawUnits(chart);
    drawLanes(chart);
    drawMarks(chart);
    chart.ctx.restore();
  }

  const scaleOptions = ({ scale }) => [keyOf(scale), { range: (chart) => rangeOf(chart, scale) }];
  const { chart, close } = plot(box, {
    padding: [MARKS_HEIGHT, withAxis.length > 1 ? 0 : 24, 0, withAxis.length > 0 ? 0 : 24],
    legend: { show: false },
    cursor: { show: false },
    series: [{}, ...lines.map(seriesOfLine)],
    scales: Object.fromEntries(lines.map(scaleOptions)),
    axes: [{ ...AXIS, space: roomForATime, size: 40, values: timeLabels }, ...withAxis.map(axisOf)],
    hooks: { draw: [decorate] },
  }, [[], ...lines.map(() => [])], resized);

  /** `points` are by tag, and `typedLimits` by scale. */
  function draw({ start, end, points, typedLimits, marks: marked }) {
    marks = marked;
    for (const scale of scales) {
      const lists = lines.filter((line) => line.scale === scale).map((line) => points.get(line.name));
      limits.set(scale, typedLimits.get(scale) ?? roomFor(...extremes(lists)));
    }
    const tables = lines.map(({ name }) => ["time", "value"].map((key) => points.get(name).map((each) => each[key])));
    chart.batch(() => {
      chart.setData(uPlot.join([[[start, end]], ...tables]), false);
      chart.setScale("x", { min: start, max: end });
    });
  }

  return { area: chart.over, draw, close };
}

/** Apart from uPlot's own "x", whatever the unit is called. */
function keyOf(scale) {
  return `y ${scale}`;
}

function seriesOfLine({ name, pen, scale, stepped }) {
  return { ...seriesOf(name, pen, { stepped }), scale: keyOf(scale) };
}
