// Starting, browsing and comparing runs.

import { action } from "../controls/buttons.js";
import { request } from "../core/api.js";
import { el, faint, heading, notify, panel, redraw, row, table, when } from "../core/dom.js";
import { on } from "../core/updates.js";
import { line, plot } from "../trends/plot.js";

const rounded = (number) => (number == null ? "–" : String(Number(number.toPrecision(4))));

export function runsScreen() {
  const name = el("input", { placeholder: "Name of the new run", "aria-label": "Name of the new run", maxlength: 200 });
  const list = el("div", { class: "scroll" });
  const tag = el("select", { "aria-label": "Tag to compare", onchange: () => compare().catch(failed) });
  const [box, figures] = [el("div", { class: "plot" }), el("div")];
  const comparison = panel("comparison", row(heading("Comparison"), tag), figures, box);
  const failed = (error) => notify(error.message);
  let [runs, chosen, units, turn] = [[], [], new Map(), 0];
  let drawn;

  function drawList() {
    const rows = runs.map((run) => [
      el("input", { type: "checkbox", "aria-label": `Open run ${run.id}`, checked: chosen.includes(run.id) && "", onchange: () => toggle(run.id).catch(failed) }),
      run.id, run.name, run.plant, when(run.started),
      run.interrupted ? "interrupted" : run.ended ? run.kind : "running", run.note,
      el("a", { href: `api/runs/${run.id}/csv`, download: "", "aria-label": `Download run ${run.id}` }, "CSV"),
    ]);
    redraw(list, table(["Open", "Run", "Name", "Plant", "Started", "State", "Note", ""], rows, "No runs yet"));
    comparison.hidden = !chosen.length;
  }

  async function toggle(id) {
    chosen = chosen.includes(id) ? chosen.filter((other) => other !== id) : [...chosen, id].slice(-2);
    drawList();
    const [first = [], ...others] = await Promise.all(chosen.map((run) => request(`runs/${run}/tags`)));
    const shared = first.filter((each) => each.type === "Double" && others.every((tags) => tags.some((t) => t.name === each.name)));
    units = new Map(shared.map((each) => [each.name, each.unit]));
    const wanted = units.has(tag.value) ? tag.value : [...units.keys()].find((n) => n.endsWith(".SP"))?.replace(".SP", ".PV");
    redraw(tag, [...units.keys()].map((each) => el("option", { selected: each === wanted && "" }, each)));
    await compare();
  }

  async function compare() {
    const [own, ids, unit] = [++turn, chosen, units.get(tag.value)];
    const curves = tag.value ? await Promise.all(ids.map((id) => request(`runs/${id}/curve?tag=${encodeURIComponent(tag.value)}`))) : [];
    if (own !== turn) return;
    drawn?.close();
    const rows = curves.map(({ metrics = {} }, i) => [
      `${ids[i]}: ${runs.find((run) => run.id === ids[i]).name}`,
      ...["iae", "overshoot", "settling_time", "final_error"].map((key) => rounded(metrics[key])),
    ]);
    const headers = ["Run", `IAE (${unit}·s)`, `Overshoot (${unit})`, "Settling time (s)", `Final error (${unit})`];
    redraw(figures, table(headers, rows, "These runs have no tag in common."));
    const lines = curves.flatMap((curve, i) => [["value", ""], ["setpoint", " SP"]]
      .filter(([key]) => curve[key])
      .map(([key, suffix]) => [line(`Run ${ids[i]}${suffix}`, unit, i), [curve.elapsed, curve[key]]]));
    drawn = lines.length ? plot(box, lines.map(([series]) => series), uPlot.join(lines.map(([, data]) => data)), {
      x: { label: "Elapsed (s)" }, xAxis: { label: "Plant time (s)", size: 30 }, scales: { x: { time: false } },
    }) : null;
  }

  async function load() {
    runs = (await request("runs")).reverse();
    drawList();
  }
  // A new run takes a moment to reach the database.
  on("events", ({ detail }) => detail.some((event) => event.source === "Gateway.Run") && setTimeout(() => load().catch(failed), 1000));
  load().catch(failed);
  comparison.hidden = true;
  const answered = (answer) => answer?.unchanged && notify("The present run has that name. Give another to start a new run.");
  const start = action("Start run", "Gateway.Run", () => name.value, { answered });
  name.onkeydown = (event) => event.key === "Enter" && start.click();
  return [panel("", row(heading("Runs"), name, start), faint("Open one run, or two to overlay them."), list), comparison];
}
