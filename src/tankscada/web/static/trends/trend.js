// Stored and live values in one chart.

import { request } from "../core/api.js";
import { el, faint, panel, redraw, row, when } from "../core/dom.js";
import { plant, value } from "../core/plant.js";
import { on, whenLeft } from "../core/updates.js";
import { line, plot } from "./plot.js";

const SPANS = { "5 min": 300, "30 min": 1800, "2 h": 7200, "24 h": 86400, "7 d": 604800, "30 d": 2592000 };
const [SHORTEST, LONGEST] = [5, 366 * 86400];
const MOST_TAGS = 12;
const RELOAD_EVERY = 30; // s
const iso = (seconds) => new Date(1000 * seconds).toISOString();

export function trend(names, { editable = false } = {}) {
  const box = el("div", { class: "plot", tabindex: 0, role: "group", "aria-label": "Trend. Arrow keys pan; plus and minus zoom." });
  const caption = el("span", { class: "faint grow" });
  const chips = el("div", { class: "row chips" });
  let [span, pausedAt, stored, recent, marks, asked] = [300, null, {}, [], [], 0];
  let drawn, waiting;
  const end = () => pausedAt ?? plant.frame.time;

  function data() {
    const tables = names.map((name, i) => {
      const { time = [], value: values = [] } = stored[name] ?? {};
      const kept = values.findLastIndex((each) => each !== null) + 1;
      const newer = recent.filter(([at]) => !kept || at > time[kept - 1]);
      const gap = kept && kept < time.length && newer.length && time[kept] < newer[0][0] - span / 200 ? 1 : 0;
      return [
        [...time.slice(0, kept + gap), ...newer.map(([at]) => at)],
        [...values.slice(0, kept + gap), ...newer.map((sample) => sample[i + 1])],
      ];
    });
    return tables.length ? uPlot.join(tables) : [[]];
  }

  function draw() {
    drawn.chart.batch(() => {
      drawn.chart.setData(data(), false);
      drawn.chart.setScale("x", { min: end() - span, max: end() });
    });
    live.ariaPressed = pausedAt === null;
    spans.forEach((button) => (button.ariaPressed = SPANS[button.textContent] === span));
  }

  async function load() {
    const turn = ++asked;
    const range = `start=${iso(end() - span)}&end=${iso(end() + 1)}`;
    const tags = names.map((name) => `tag=${encodeURIComponent(name)}`).join("&");
    try {
      const answers = await Promise.all([tags ? request(`trend?${tags}&${range}`) : {}, request(`events?${range}&limit=300`)]);
      if (turn !== asked) return;
      [stored, marks] = answers;
      caption.textContent = "▼ command   ▲ alarm or trip";
      draw();
    } catch (error) {
      caption.textContent = `No history: ${error.message}`;
    }
  }

  function view(newSpan, newEnd) {
    span = Math.min(LONGEST, Math.max(SHORTEST, newSpan));
    pausedAt = newEnd !== null && newEnd < plant.frame.time ? Math.max(newEnd, LONGEST) : null;
    draw();
    clearTimeout(waiting);
    waiting = setTimeout(load, 150);
  }

  function drawMarks(chart) {
    const { ctx, bbox } = chart;
    ctx.save();
    Object.assign(ctx, { font: `${12 * devicePixelRatio}px sans-serif`, textAlign: "center", textBaseline: "top" });
    for (const mark of marks.filter((each) => each.kind !== "system" && each.time >= end() - span && each.time <= end())) {
      ctx.fillStyle = mark.kind === "command" ? "#525b64" : "#c8102e";
      ctx.fillText(mark.kind === "command" ? "▼" : "▲", chart.valToPos(mark.time, "x", true), bbox.top);
    }
    ctx.restore();
  }

  function explainMark(chart) {
    const near = marks.filter((mark) => Math.abs(chart.valToPos(mark.time, "x") - chart.cursor.left) < 6);
    chart.over.title = near.map((mark) => `${when(1000 * mark.time)} ${mark.user} ${mark.message}`).join("\n");
  }

  function build() {
    drawn?.close();
    const owners = [...new Set(names.map((name) => name.split(".")[0]))];
    const series = names.map((name) => {
      const { unit, range } = plant.tags.get(name.replace(/\.(Working)?SP$/, ".PV"));
      const own = line(name, unit, owners.indexOf(name.split(".")[0]), range);
      return name.endsWith(".OP") ? { ...own, width: 1, alpha: 0.55 } : own;
    });
    drawn = plot(box, series, data(), {
      x: { label: "Time", value: (_, time) => (time == null ? "–" : when(1000 * time)) },
      xAxis: { space: 110, size: 30, values: (_, times) => times.map((t) => when(1000 * t).slice(...(span > 86400 ? [5, 16] : [11]))) },
      cursor: { drag: { x: false, y: false }, bind: { dblclick: () => null } },
      hooks: { draw: [drawMarks], setCursor: [explainMark] },
    });
    const { over } = drawn.chart;
    over.onpointermove = (event) => event.buttons && view(span, end() - (event.movementX / over.clientWidth) * span);
    over.onwheel = (event) => {
      event.preventDefault();
      const [factor, at] = [event.deltaY > 0 ? 1.25 : 0.8, drawn.chart.posToVal(event.offsetX, "x")];
      view(span * factor, at + (end() - at) * factor);
    };
    const remove = (name) => el("button", { "aria-label": `Remove ${name}`, onclick: () => choose(names.filter((n) => n !== name)) }, `${name} ×`);
    redraw(chips, editable && [...names.map(remove), picker, options]);
    view(span, pausedAt);
  }

  function choose(wanted) {
    [names, recent] = [wanted.slice(-MOST_TAGS), []];
    build();
  }

  const moves = {
    ArrowLeft: ["◀", "Earlier", () => view(span, end() - span / 4)],
    ArrowRight: ["▶", "Later", () => view(span, end() + span / 4)],
    "+": ["+", "Zoom in", () => view(span / 2, pausedAt)],
    "-": ["−", "Zoom out", () => view(span * 2, pausedAt)],
  };
  box.onkeydown = (event) => moves[event.key]?.[2]();
  const spans = Object.entries(SPANS).map(([words, seconds]) => el("button", { onclick: () => view(seconds, pausedAt) }, words));
  const live = el("button", { onclick: () => view(span, pausedAt === null ? end() - 0.001 : null) }, "Live");
  const options = el("datalist", { id: "tags" }, editable && [...plant.tags.keys()].map((name) => el("option", { value: name })));
  const picker = el("input", { list: "tags", placeholder: "Add a tag", "aria-label": "Add a tag" });
  picker.onchange = () => {
    if (plant.tags.has(picker.value)) choose([...new Set([...names, picker.value])]);
    picker.value = "";
  };

  on("frame", () => {
    const [last, time] = [recent.at(-1), plant.frame.time];
    if (last && time <= last[0] && plant.online) return;
    if (plant.online) recent.push([time, ...names.map(value)]);
    else if (last?.[1] !== null) recent.push([time + 0.001, ...names.map(() => null)]);
    if (recent.length > 5000) recent.splice(0, 1000);
    if (pausedAt === null) draw();
  });
  on("events", ({ detail }) => (marks = [...marks, ...detail].slice(-1000)));
  const reloading = setInterval(() => plant.online && pausedAt === null && load(), 1000 * RELOAD_EVERY);
  whenLeft(() => {
    clearInterval(reloading);
    clearTimeout(waiting);
    asked++;
  });
  build();
  const buttons = Object.values(moves).map(([symbol, words, move]) => el("button", { "aria-label": words, onclick: move }, symbol));
  const help = editable && faint("Drag to pan. Scroll to zoom.");
  return panel("trend", row(el("h2", {}, "Trend"), caption, help, spans, buttons, live), editable && chips, box);
}
