// Every alarm that is not normal.

import { commandButton } from "../controls/buttons.js";
import { agreedWithComment } from "../controls/question.js";
import { steadyList } from "../controls/steady-list.js";
import { el, faint, menu, panel, row, setText, when } from "../core/dom.js";
import { isLive, plant } from "../core/plant.js";
import { isOutOfService } from "../core/troubles.js";
import { follow } from "../core/updates.js";
import { faceplateLink } from "../faceplates/links.js";
import { acknowledge, acknowledgeButton, mayAcknowledge, serviceButton, shelveButton } from "./commands.js";
import { isMuted, setMuted } from "./horn.js";
import { messageWithComment, ranked, showPriority, stateInWords } from "./ranking.js";

const MOST_ROWS = 300;
const FILTERS = {
  All: () => true,
  Unacknowledged: (alarm) => !alarm.acknowledged,
  "Urgent and high": (alarm) => ["urgent", "high"].includes(alarm.priority),
  Shelved: (alarm) => alarm.state === "Shelved",
  "Out of service": isOutOfService,
};

function alarmRow({ name }) {
  const [badge, time, message, state] = [el("span"), el("span"), el("span", { class: "clamped" }), el("span")];
  function update(alarm) {
    setText(state, stateInWords(alarm));
    if (!alarm) return (badge.className = "flag quiet");
    showPriority(badge, alarm);
    setText(time, when(1000 * (alarm.raised ?? alarm.time)));
    setText(message, alarm.message);
    message.title = messageWithComment(alarm);
  }
  const buttons = [acknowledgeButton(name), shelveButton(name), serviceButton(name)];
  return { cells: [badge, time, faceplateLink(name), message, state, buttons], update };
}

function acknowledgeAllButton(itemsShown) {
  async function press() {
    const [alarms, shownAt] = [itemsShown().filter(mayAcknowledge), plant.tick]; // and none that arrives later
    const title = `Acknowledge ${alarms.length} ${alarms.length === 1 ? "alarm" : "alarms"}?`;
    const comment = await agreedWithComment(title, "Acknowledge");
    if (comment !== null) await acknowledge(alarms, comment, shownAt);
  }
  return commandButton("Acknowledge all shown", press, { usable: () => itemsShown().some(mayAcknowledge) });
}

export function alarmSummary() {
  const list = steadyList({
    kind: "summary",
    columns: { priority: "Priority", time: "Raised", name: "Alarm", message: "Message", state: "State", buttons: "" },
    keyOf: (alarm) => alarm.name,
    build: alarmRow,
    mostRows: MOST_ROWS,
    growsWhileHeld: true,
  });
  const refilter = () => update({ atOnce: true });
  const filter = menu("Alarms to show", Object.keys(FILTERS), { onchange: refilter });
  const search = el("input", { type: "search", placeholder: "Filter", "aria-label": "Filter alarms" });
  search.oninput = refilter;
  const sound = el("input", { type: "checkbox", onchange: () => setMuted(!sound.checked) });
  follow(sound, () => (sound.checked = !isMuted())); // another tab may change it, or the browser refuse to
  const count = faint();

  function update(options) {
    if (!isLive()) {
      setText(count, "");
      return list.show([], "Alarms are unknown.", { atOnce: true });
    }
    const sought = search.value.trim().toLowerCase();
    const matches = (alarm) => `${alarm.name} ${alarm.message}`.toLowerCase().includes(sought);
    const alarms = ranked().filter(FILTERS[filter.value]).filter(matches);
    const [listed, all] = [Math.min(alarms.length, MOST_ROWS), plant.alarms.length];
    setText(count, listed < all ? `${listed} of ${all}` : String(all || ""));
    list.show(alarms, all ? "None of them matches." : "No alarms", options);
  }

  follow(list.element, () => update());
  return panel("alarm-summary",
    row(
      el("h2", { class: "grow one-line" }, "Alarms ", count, " ", list.held),
      el("label", { class: "row" }, sound, "Sound"), search, filter, acknowledgeAllButton(list.itemsShown)),
    list.element);
}
