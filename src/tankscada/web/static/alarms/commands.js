// Acknowledging, shelving, and taking out of service.

import { commandButton } from "../controls/buttons.js";
import { agreedWithComment } from "../controls/question.js";
import { el, menu, notify, setText } from "../core/dom.js";
import { command, write } from "../core/link.js";
import { mayWrite, plant } from "../core/plant.js";
import { alarmNamed, isOutOfService } from "../core/troubles.js";
import { follow } from "../core/updates.js";

const SHELVING = { "10 min": 600, "1 h": 3600, "8 h": 28800 };
const MOST_AT_ONCE = 500;

export const mayAcknowledge = (alarm) => Boolean(alarm) && !alarm.acknowledged && mayWrite(`${alarm.name}.Acked`);

/** Each as the operator saw it: the gateway skips one that has got worse since. */
export async function acknowledge(alarms, comment = "", shownAt = plant.tick) {
  const skipped = [];
  for (let first = 0; first < alarms.length; first += MOST_AT_ONCE) {
    const seen = alarms.slice(first, first + MOST_AT_ONCE).map((alarm) => [alarm.name, alarm.raised_as]);
    const asked = { alarms: Object.fromEntries(seen), comment, shown_at: shownAt };
    const answer = await command("alarms/acknowledge", asked, "the alarms");
    if (!answer) return;
    skipped.push(...Object.values(answer.skipped));
  }
  if (skipped.length) notify(`${skipped.length} not acknowledged: ${skipped[0]}`);
}

export const acknowledgeButton = (name) =>
  commandButton("Acknowledge", () => acknowledge([alarmNamed(name)]), {
    label: `Acknowledge ${name}`,
    usable: () => mayAcknowledge(alarmNamed(name)),
  });

/** As it is now. With this, the gateway refuses to silence what comes up while a question stands. */
const asShown = (name) => ({ raised_as: alarmNamed(name)?.raised_as ?? "", shown_at: plant.tick });

/** One button that suppresses an alarm, after a question, and ends that with none. */
function suppression(name, { tag, holds, words, begin, end, usable = () => true }) {
  const applies = () => holds(alarmNamed(name));
  const button = commandButton("", () => (applies() ? end() : begin()), { usable: () => mayWrite(tag) && usable() });
  return follow(button, () => {
    setText(button, words[Number(applies())]);
    if (button.ariaLabel !== `${button.textContent} ${name}`) button.ariaLabel = `${button.textContent} ${name}`;
  });
}

export function shelveButton(name) {
  const tag = `${name}.Shelve`;
  async function begin() {
    const shown = asShown(name);
    const length = menu("Shelve for", Object.keys(SHELVING));
    const effect = el("p", {}, "It is silent for that time. A worse or opposite condition is still heard.");
    const comment = await agreedWithComment(`Shelve ${name}?`, "Shelve", effect, el("label", {}, "For", length));
    if (comment === null) return;
    await command("commands", { tag, value: SHELVING[length.value], comment, ...shown }, tag);
  }
  const usable = () => !isOutOfService(alarmNamed(name));
  const holds = (alarm) => alarm?.state === "Shelved";
  const words = ["Shelve", "Unshelve"];
  return suppression(name, { tag, holds, words, begin, end: () => write(tag, 0), usable });
}

export function serviceButton(name) {
  const tag = `${name}.OutOfService`;
  async function begin() {
    const shown = asShown(name);
    const effect = el("p", {}, "None of its conditions is heard or sent until an engineer returns it to service.");
    const comment = await agreedWithComment(`Take ${name} out of service?`, "Take it out", effect);
    if (comment !== null) await command("commands", { tag, value: true, comment, ...shown }, tag);
  }
  const words = ["Out of service", "Back in service"];
  return suppression(name, { tag, holds: isOutOfService, words, begin, end: () => write(tag, false) });
}
