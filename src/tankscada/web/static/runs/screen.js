// Starting, browsing and comparing runs.

import { action } from "../controls/buttons.js";
import { steadyList } from "../controls/steady-list.js";
import { request } from "../core/api.js";
import { el, faint, lasting, notify, panel, row, setText, when } from "../core/dom.js";
import { plant } from "../core/plant.js";
import { on, whenLeft } from "../core/updates.js";
import { comparison } from "./comparison.js";

const MOST_ROWS = 300;
const MOST_OPEN = 2;
const ONCE_STORED = 1000; // ms in which a new run usually reaches the database
const RELOAD_EVERY = 15000; // ms; `simulate` and `import` add runs unannounced
const SOURCES = { rig: "Rig", simulator: "Simulator", simulation: "Simulated offline", import: "Imported" };
const STATES = { running: "Running", finished: "Finished", interrupted: "Interrupted", unfinished: "Unfinished" };
const COLUMNS = {
  open: "Open",
  id: "Run",
  name: "Name",
  "plant-name": "Plant",
  source: "Source",
  started: "Started",
  length: "Lasted",
  state: "State",
  note: "Note",
  download: "",
};

function startRun() {
  const label = "Name of the new run";
  const name = el("input", { placeholder: label, "aria-label": label, maxlength: 200, autocomplete: "off" });
  function answered(answer) {
    if (answer?.unchanged) notify("The present run has that name. Give another to start a new run.");
  }
  const button = action("Start run", "Gateway.Run", () => name.value, { answered });
  name.addEventListener("keydown", ({ key, repeat, isComposing }) => {
    if (key === "Enter" && !repeat && !isComposing) button.click();
  });
  return [name, button];
}

function wordsFor(run) {
  return {
    id: String(run.id),
    name: run.name,
    plantName: run.plant,
    source: SOURCES[run.source],
    started: when(run.started),
    length: run.ended ? lasting((new Date(run.ended) - new Date(run.started)) / 1000) : "",
    state: run.state === "running" && !plant.online ? "Unknown" : STATES[run.state],
    note: run.note,
  };
}

export function runsScreen() {
  const compared = comparison();
  const boxes = new Map(); // by the run's id
  const search = el("input", { type: "search", placeholder: "Filter", "aria-label": "Filter runs" });
  const count = faint();
  const list = steadyList({ kind: "runs", columns: COLUMNS, keyOf: ({ id }) => id, build, mostRows: MOST_ROWS });
  let [runs, items, open, problem] = [null, [], [], ""];
  let [wasOnline, present] = [plant.online, plant.frame.run];
  let loading;

  function build({ run }) {
    const isOpen = open.some(({ id }) => id === run.id);
    const box = el("input", { type: "checkbox", "aria-label": `Open run ${run.id}`, checked: isOpen && "" });
    box.onchange = () => toggle(run.id);
    boxes.set(run.id, box);
    const texts = Object.keys(wordsFor(run)).map((key) => [key, el("span")]);
    const link = { href: `api/runs/${run.id}/csv`, download: "", "aria-label": `Download run ${run.id}` };
    function update(item) {
      for (const [key, span] of item ? texts : []) setText(span, (span.title = item.words[key]));
    }
    return { cells: [el("label", {}, box), ...texts.map(([, span]) => span), el("a", link, "CSV")], update };
  }

  function toggle(id) {
    const others = open.filter((run) => run.id !== id);
    const added = boxes.get(id).checked ? runs.filter((run) => run.id === id) : [];
    open = [...others, ...added].slice(-MOST_OPEN);
    for (const [each, box] of boxes) box.checked = open.some((run) => run.id === each);
    compared.show(open);
  }

  function select(options) {
    const sought = search.value.trim().toLowerCase();
    const all = (runs ?? []).map((run) => ({ id: run.id, run, words: wordsFor(run) }));
    items = all.filter(({ words }) => Object.values(words).join(" ").toLowerCase().includes(sought));
    const listed = Math.min(items.length, MOST_ROWS);
    setText(count, listed < all.length ? `${listed} of ${all.length}` : "");
    drawList(options);
  }

  function drawList(options) {
    const whenEmpty = runs?.length ? "None of them matches." : "No runs yet";
    list.show(items, runs ? whenEmpty : problem || "Loading…", options);
  }

  function loadIn(delay) {
    clearTimeout(loading);
    loading = setTimeout(load, delay);
  }

  async function load() {
    loadIn(RELOAD_EVERY);
    if (!plant.online) return;
    const isFirst = !runs;
    try {
      runs = (await request("runs")).reverse();
    } catch (error) {
      problem = `The runs cannot be listed: ${error.message}`;
    }
    select({ atOnce: isFirst });
  }

  search.oninput = () => select({ atOnce: true });
  on("frame", () => {
    if (plant.frame.run !== present) loadIn(ONCE_STORED);
    if (plant.online === wasOnline) drawList(); // rows that were held back may move now
    else select();
    [wasOnline, present] = [plant.online, plant.frame.run];
  });
  on("online", () => loadIn(ONCE_STORED));
  whenLeft(() => clearTimeout(loading));
  drawList();
  load();
  return [
    panel("run-list",
      row(el("h2", { class: "grow one-line" }, "Runs ", count, " ", list.held), startRun()),
      row(el("span", { class: "faint grow" }, "Open one run, or two to overlay them."), search),
      list.element),
    compared.element,
  ];
}
