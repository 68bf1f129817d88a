// Typing a number and choosing from a list. Neither sends before Enter or Set.

import { el, menu, notify } from "../core/dom.js";
import { write } from "../core/link.js";
import { mayWrite, plant, value } from "../core/plant.js";
import { follow } from "../core/updates.js";
import { readNumber, tidy } from "./numbers.js";
import { agreed, choose } from "./question.js";

const NUDGES = { ArrowUp: 1, ArrowDown: -1 };
const SECONDS_IN = { min: 60, h: 3600 };
const CHOICE_LAPSES_AFTER = 15000; // ms, so that an abandoned choice cannot pass for the present one
const ECHO_TAKES = 300; // ms from an answer to the frame that shows it

const withUnit = (number, tag) => `${tidy(number)} ${tag.unit}`.trim();
const inRange = (number, { range }) => !range || (range[0] <= number && number <= range[1]);

/** A control and its Set button, which shows while the control has the class "edited". */
function withSetButton(name, control, send) {
  const keepFocus = (event) => event.preventDefault();
  const set = el("button", { class: "primary", "aria-label": `Set ${name}`, onmousedown: keepFocus }, "Set");
  set.addEventListener("click", (event) => event.detail <= 1 && send());
  return el("span", { class: "entry" }, control, set);
}

/** The number that the operator meant, or null. */
async function meaningOf(text, tag) {
  const units = { [tag.unit]: 1, ...(tag.unit === "s" && SECONDS_IN) };
  const unit = Object.keys(units).find((each) => text.endsWith(each)) ?? "";
  const meanings = readNumber(text.slice(0, text.length - unit.length)).map((each) => each * (units[unit] ?? 1));
  if (!meanings.length) {
    notify(`Not sent: ${tag.name} takes a number, and "${text}" is none.`);
    return null;
  }
  // The page itself writes a point, so a point is in doubt only if thousands are possible.
  if (meanings.length === 1 || (text.includes(".") && !inRange(meanings[1], tag))) return meanings[0];
  const answers = meanings.map((each) => withUnit(each, tag));
  return meanings[await choose(`Which do you mean by "${text}"?`, answers, el("p", {}, `For ${tag.name}.`))] ?? null;
}

/** A gain or a time is large against its own value, and all else against its range. */
function isLargeStep(tag, wanted, relative) {
  const present = value(tag.name);
  if (present === null) return true;
  if (relative || !tag.range) return Math.abs(wanted - present) > Math.min(Math.abs(wanted), Math.abs(present));
  return Math.abs(wanted - present) > (plant.about.large_step / 100) * (tag.range[1] - tag.range[0]) * (1 + 1e-9);
}

function agreedToStep(title, tag, wanted) {
  const present = value(tag.name);
  const from = present === null ? "an unknown value" : withUnit(present, tag);
  const step = el("p", {}, `${tag.name} goes from ${from} to `, el("strong", {}, withUnit(wanted, tag)), ".");
  return agreed(title, "Send", step);
}

/** About a hundredth of the range, or a thirtieth of the value. Shift makes it ten. */
function nudged(number, tag, event, relative) {
  const [low, high] = tag.range ?? [-Infinity, Infinity];
  const size = relative || !tag.range ? Math.abs(number || 1) / 30 : (high - low) / 100;
  const step = 10 ** Math.round(Math.log10(size)) * (event.shiftKey ? 10 : 1);
  return Math.min(high, Math.max(low, number + NUDGES[event.key] * step));
}

export function numberEntry(name, { usable = () => true, relative = false, alwaysAsk = false } = {}) {
  const tag = plant.tags.get(name);
  const keypad = tag.range?.[0] >= 0 ? "decimal" : "text"; // a phone's decimal keys have no minus
  const input = el("input", { inputmode: keypad, enterkeyhint: "send", autocomplete: "off", "aria-label": name });
  const isEdited = () => input.classList.contains("edited");
  const setEdited = (state) => input.classList.toggle("edited", state);
  let typed = false; // what the page wrote is never ambiguous
  let sending = false;

  function isConfirmed(wanted) {
    if (!inRange(wanted, tag)) return true; // the gateway will say why not
    if (isLargeStep(tag, wanted, relative)) return agreedToStep("Make this large step?", tag, wanted);
    return !alwaysAsk || agreedToStep("Make this change?", tag, wanted);
  }

  async function send() {
    if (!isEdited() || sending) return;
    sending = true;
    const text = input.value;
    const wanted = typed ? await meaningOf(text.trim(), tag) : Number(text);
    if (wanted !== null && (await isConfirmed(wanted))) await write(name, wanted);
    sending = false;
    setTimeout(() => input.value === text && setEdited(false), ECHO_TAKES);
  }

  function nudge(event) {
    event.preventDefault();
    const meanings = typed ? readNumber(input.value) : readNumber(input.value).slice(0, 1);
    if (meanings.length !== 1) return;
    input.value = tidy(nudged(meanings[0], tag, event, relative));
    typed = false;
    setEdited(true);
  }

  function showPresent() {
    input.disabled = !mayWrite(name) || !usable();
    if (input.disabled) setEdited(false);
    if (isEdited()) return;
    const present = value(name) === null ? "" : tidy(value(name));
    typed = false;
    if (input.value === present) return;
    input.value = present;
    if (document.activeElement === input) input.select();
  }

  function takeBack() {
    setEdited(false);
    showPresent();
  }

  input.oninput = () => (typed = setEdited(true));
  input.onfocus = () => input.select();
  input.onkeydown = (event) => {
    if (event.key in NUDGES) nudge(event);
    else if (event.key === "Escape" && isEdited()) {
      event.stopPropagation(); // a second Escape closes the faceplate
      takeBack();
    } else if (event.key === "Enter" && !event.repeat && !event.isComposing) {
      event.preventDefault(); // or the same key would answer the question that it raises
      send();
    }
  };
  const entry = withSetButton(name, follow(input, showPresent), send);
  entry.addEventListener("focusout", ({ relatedTarget }) => sending || entry.contains(relatedTarget) || takeBack());
  return entry;
}

export function choiceEntry(name) {
  const select = menu(name, plant.tags.get(name).states);
  let lapsing;

  function showPresent() {
    select.disabled = !mayWrite(name);
    if (select.disabled) select.classList.remove("edited");
    const present = value(name) ?? -1;
    if (!select.classList.contains("edited") && select.selectedIndex !== present) select.selectedIndex = present;
  }

  function takeBackAfter(delay) {
    clearTimeout(lapsing);
    lapsing = setTimeout(() => select.classList.remove("edited"), delay);
  }

  async function send() {
    await write(name, select.value);
    takeBackAfter(ECHO_TAKES);
  }

  select.onchange = () => {
    select.classList.toggle("edited", select.selectedIndex !== value(name));
    takeBackAfter(CHOICE_LAPSES_AFTER);
  };
  select.addEventListener("keydown", (event) => event.key === "Escape" && takeBackAfter(0));
  return withSetButton(name, follow(select, showPresent), send);
}
