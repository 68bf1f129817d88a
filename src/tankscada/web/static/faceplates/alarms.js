// The alarms of one faceplate, normal ones too, so that any can be shelved or taken out of service.

import { acknowledgeButton, serviceButton, shelveButton } from "../alarms/commands.js";
import { isLiveAlarm, messageWithComment, stateInWords } from "../alarms/ranking.js";
import { el, row, setText } from "../core/dom.js";
import { isLive } from "../core/plant.js";
import { alarmNamed } from "../core/troubles.js";
import { follow } from "../core/updates.js";

function alarmCard(name) {
  const [state, message] = [el("span"), el("span", { class: "faint clamped" })];
  const card = el("div", { class: "alarm-card" },
    el("div", { class: "line" }, el("span", { class: "one-line" }, name), state),
    message,
    row(acknowledgeButton(name), shelveButton(name), serviceButton(name)));
  return follow(card, () => {
    const alarm = isLive() ? alarmNamed(name) : undefined;
    setText(state, isLive() ? stateInWords(alarm) : "Unknown");
    state.className = `flag ${alarm && isLiveAlarm(alarm) ? alarm.priority : "plain"}`;
    setText(message, alarm?.message ?? "");
    message.title = alarm ? messageWithComment(alarm) : "";
  });
}

export function alarmCards(tags) {
  const names = tags.filter((tag) => tag.endsWith("Alarm.Shelve")).map((tag) => tag.slice(0, -".Shelve".length));
  return names.length > 0 && el("section", {}, el("h3", {}, "Alarms"), names.map(alarmCard));
}
