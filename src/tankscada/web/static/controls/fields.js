// Elements that follow a tag, and write it.

import { el, faint, notify } from "../core/dom.js";
import { write } from "../core/link.js";
import { mayWrite, plant, shown, value } from "../core/plant.js";
import { follow } from "../core/updates.js";

export const showing = (name) => (element) => {
  element.textContent = shown(name);
  element.classList.toggle("bad", value(name) === null && shown(name) !== "Not in use");
};

export const reading = (name, kind = "") => follow(el("span", { class: kind, "data-tag": name }), showing(name));

/** `main.js` enables and disables whatever has `data-writes`. */
export const action = (words, name, written, label = words, comment = () => "", answered = () => {}) =>
  el("button", {
    type: "button",
    "aria-label": label,
    "data-writes": name,
    disabled: !mayWrite(name) && "",
    onclick: () => write(name, typeof written === "function" ? written() : written, comment()).then(answered),
  }, words);

/** Enter sends and Escape takes back. The arrow keys nudge; only `instant` ones send at once. */
export function entry(name, { allowed = () => true, instant = false } = {}) {
  const tag = plant.tags.get(name);
  const input = el("input", { inputmode: "decimal", autocomplete: "off", "aria-label": name });
  const edited = (state) => input.classList.toggle("edited", state);
  const tidy = (number) => String(Number(number.toPrecision(5)));
  const typed = () => (input.value.trim() ? Number(input.value.replace(",", ".")) : NaN);
  const update = () => {
    input.disabled = !mayWrite(name) || !allowed();
    if (input.disabled) edited(false);
    if (input.classList.contains("edited")) return;
    const present = value(name) === null ? "" : tidy(value(name));
    if (input.value === present) return;
    input.value = present;
    if (document.activeElement === input) input.select();
  };
  const send = async () => {
    const sent = input.value;
    if (!Number.isFinite(typed())) return notify(`${name} takes a number.`);
    await write(name, typed());
    setTimeout(() => input.value === sent && edited(false), 300);
  };
  input.oninput = () => edited(true);
  input.onfocus = () => input.select();
  input.onblur = () => edited(false);
  input.onkeydown = (event) => {
    const direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (event.key === "Enter") send();
    if (event.key === "Escape") edited(false);
    if (!direction || !Number.isFinite(typed())) return;
    event.preventDefault();
    const [low, high] = tag.range ?? [-Infinity, Infinity];
    const size = instant ? (high - low) / 100 : Math.abs(typed() || 1) / 30;
    const step = 10 ** Math.round(Math.log10(size)) * (event.shiftKey ? 10 : 1);
    input.value = tidy(Math.min(high, Math.max(low, typed() + direction * step)));
    edited(true);
    if (instant && !event.repeat) send();
  };
  return follow(input, update);
}

function choice(name) {
  const { states } = plant.tags.get(name);
  const select = el("select", { "aria-label": name, "data-writes": name }, states.map((s) => el("option", {}, s)));
  let heldUntil = 0;
  select.onchange = async () => {
    heldUntil = Infinity;
    heldUntil = (await write(name, select.value)) ? Date.now() + 500 : 0;
  };
  return follow(select, () => {
    const present = value(name) ?? -1;
    if (Date.now() > heldUntil && select.selectedIndex !== present) select.selectedIndex = present;
  });
}

/** The fitting control for any tag, with its caption. */
export function field(name, caption = name.split(".").at(-1), options = {}) {
  const tag = plant.tags.get(name);
  const analog = tag.type === "Double";
  const limits = analog && tag.writer && tag.range?.every((end) => Math.abs(end) < 1e4) ? tag.range.join(" to ") : "";
  let control = reading(name);
  if (tag.writer && tag.states.length) control = choice(name);
  else if (tag.writer && tag.type === "Boolean") {
    const buttons = el("fieldset", { class: "row" }, action("On", name, true, `${name} on`), action("Off", name, false, `${name} off`));
    control = el("span", { class: "row" }, control, follow(buttons, () => (buttons.disabled = options.allowed?.() === false)));
  } else if (tag.writer) control = entry(name, options);
  const hint = tag.writer ? `${limits} ${tag.unit}`.trim() : "";
  return el("div", { class: "field", title: tag.description }, faint(caption, hint && ` (${hint})`), control);
}

export const fields = (names, caption = () => undefined) =>
  el("div", { class: "fields" }, names.map((name) => field(name, caption(name))));

