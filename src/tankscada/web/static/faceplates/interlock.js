// An interlock: its rule, whether it tripped first and why, its reset and its bypass.

import { action, commandButton } from "../controls/buttons.js";
import { reading } from "../controls/fields.js";
import { agreedWithComment } from "../controls/question.js";
import { el, faint, lasting, menu, row, setText } from "../core/dom.js";
import { write } from "../core/link.js";
import { existing, isBad, mainTag, mayWrite, plant, shown, value } from "../core/plant.js";
import { PRIORITIES } from "../core/troubles.js";
import { follow } from "../core/updates.js";
import { faceplateLink } from "./links.js";

const BYPASS_LENGTHS = [60, 300, 900, 3600, 4 * 3600, 8 * 3600]; // s

function state(name) {
  const [tripped, bypassed] = [value(`${name}.Tripped`), value(`${name}.Bypass`)];
  if (tripped === null) return ["Unknown", "bad"];
  if (tripped) return [`${PRIORITIES.urgent} Tripped${shown("Gateway.FirstOut") === name ? " first" : ""}`, "urgent"];
  if (bypassed) return [`${PRIORITIES.high} Bypassed`, "high"];
  return existing(plant.about.interlock_rules[name].reads).some(isBad) ? ["✕ Bad input", "bad"] : ["Armed", "plain"];
}

export function interlockState(name) {
  return follow(el("span"), (flag) => {
    const [words, kind] = state(name);
    setText(flag, words);
    flag.className = `flag ${kind}`;
  });
}

const resetButton = (name) =>
  action("Reset", `${name}.Reset`, true, { label: `Reset ${name}`, usable: () => Boolean(value(`${name}.Tripped`)) });

function cause(name) {
  const { when } = plant.about.interlock_rules[name];
  return value(`${name}.Tripped`) && value(`${name}.Cause`) ? shown(`${name}.Cause`) : when;
}

export function interlockLine(name) {
  const why = follow(el("span", { class: "faint one-line" }), (words) => setText(words, cause(name)));
  return el("div", { class: "line interlock" }, faceplateLink(name), interlockState(name), why, resetButton(name));
}

function bypass(name) {
  const tag = `${name}.Bypass`;
  if (!plant.tags.has(tag)) return faint("It cannot be bypassed.");
  const [, longest] = plant.tags.get(tag).range;
  const lengths = [...BYPASS_LENGTHS.filter((each) => each < longest), longest];
  async function begin() {
    const length = menu("Bypass for", lengths.map(lasting));
    const effect = el("p", {}, "It will not trip in that time, whatever happens.");
    const comment = await agreedWithComment(`Bypass ${name}?`, "Bypass", effect, el("label", {}, "For", length));
    if (comment !== null) await write(tag, lengths[length.selectedIndex], comment);
  }
  return row(
    commandButton("Bypass", begin, { label: `Bypass ${name}`, usable: () => mayWrite(tag) }),
    action("End bypass", tag, 0, { label: `End the bypass of ${name}`, usable: () => Boolean(value(tag)) }),
    follow(faint(), (left) => setText(left, value(tag) ? `${lasting(value(tag))} left` : "")));
}

function values(title, names) {
  const lines = names.filter((name) => plant.tags.has(mainTag(name))).map((name) =>
    el("div", { class: "line" }, faceplateLink(name), reading(mainTag(name))));
  return lines.length > 0 && el("section", {}, el("h3", {}, title), lines);
}

export function interlockPlate(name) {
  const { when, watches, forces } = plant.about.interlock_rules[name];
  const fact = (caption, tag) => el("div", { class: "line" }, faint(caption), reading(tag, "one-line"));
  return [
    el("section", {},
      el("div", { class: "line" }, interlockState(name), resetButton(name)),
      el("p", {}, faint("Trips when "), when),
      existing([`${name}.Cause`]).map((tag) => fact("Cause", tag)),
      fact("First out", "Gateway.FirstOut"),
      bypass(name)),
    values("Watches", watches),
    values("Forces", forces),
  ];
}
