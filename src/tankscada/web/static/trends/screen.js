// The Trends screen: a trend whose tags, dates and scales the user chooses.

import { query, request } from "../core/api.js";
import { el, notify, panel, redraw } from "../core/dom.js";
import { datesForm } from "./dates.js";
import { keepChoice, readChoice } from "./kept.js";
import { canBeDrawn, drawable, MOST_TAGS } from "./lines.js";
import { tagPicker } from "./picker.js";
import { scalesForm } from "./scales.js";
import { setsForm } from "./sets.js";
import { Trend } from "./trend.js";
import { TimeWindow } from "./window.js";

/** The tags of an address such as #trends?tag=A&tag=B. */
function linkedTags() {
  const names = new URLSearchParams(location.hash.split("?")[1]).getAll("tag");
  const unknown = names.filter((name) => !canBeDrawn(name));
  if (unknown.length > 0) notify(`This plant has no ${unknown.join(", ")} to draw.`);
  return drawable(names);
}

/** A link's tags as they are now, or else what this tab showed last. */
function firstChoice(defaultNames) {
  const last = readChoice() ?? { names: [], limits: new Map() };
  const linked = linkedTags();
  if (linked.length > 0) return { ...last, names: linked, fixedEnd: null };
  return last.names.length > 0 ? last : { ...last, names: drawable(defaultNames) };
}

/** Asks first, since a browser does not say why a download failed. */
async function download(names, view) {
  if (names.length === 0) return notify("Add some tags first.");
  const wanted = query({ tag: names, ...view.bounds });
  try {
    const { rows } = await request(`trend/rows?${wanted}`);
    if (rows === 0) notify("Nothing is stored for this span.");
    else el("a", { href: `api/trend/csv?${wanted}`, download: "" }).click();
  } catch (error) {
    notify(`Not exported: ${error.message}`);
  }
}

/** A button for each form, and a place in which one at a time is open. */
function formSwitcher(builders) {
  const place = el("div", { class: "trend-forms" });
  let open = null;
  function show(wanted) {
    open = wanted;
    for (const button of buttons) button.ariaExpanded = button.textContent === open;
    redraw(place, open && builders[open]());
  }
  const buttons = Object.keys(builders).map((words) =>
    el("button", { onclick: () => show(words === open ? null : words) }, words));
  show(null);
  return { buttons, place, refresh: (words) => words === open && show(open) };
}

export function trendsScreen(defaultNames) {
  const first = firstChoice(defaultNames);
  const view = new TimeWindow(first);
  const trend = new Trend(view, { remove: (name) => choose(trend.names.filter((other) => other !== name)) });
  let { limits } = first;
  const forms = formSwitcher({
    Dates: () => datesForm(view),
    Scales: () => scalesForm(trend.lines, limits, setLimits),
    Sets: () => setsForm(() => ({ names: trend.names, limits }), openSet),
  });
  const keep = () => keepChoice({ names: trend.names, limits, span: view.span, fixedEnd: view.fixedEnd });

  function choose(names) {
    trend.show(names);
    keep();
    forms.refresh("Scales");
    history.replaceState(null, "", "#trends"); // or a reload would bring a link's tags back
  }

  function setLimits(typed) {
    limits = typed;
    trend.setLimits(limits);
    keep();
  }

  function openSet(set) {
    setLimits(set.limits);
    choose(set.names);
  }

  function add(name) {
    if (trend.names.includes(name)) return;
    if (trend.names.length < MOST_TAGS) choose([...trend.names, name]);
    else notify(`A trend shows at most ${MOST_TAGS} tags. Remove one first.`);
  }

  trend.show(first.names);
  setLimits(limits);
  view.addEventListener("change", keep);
  const exporting = el("button", { onclick: () => download(trend.visibleNames, view) }, "Export CSV");
  const tools = el("div", { class: "trend-tools" }, tagPicker(add), forms.buttons, exporting);
  return panel("trend whole", trend.header, tools, forms.place, trend.box, trend.legend);
}
