// The line on every screen: the alarm that matters most, how many there are, and the state of the link.

import { commandButton } from "../controls/buttons.js";
import { steadiness } from "../controls/steadiness.js";
import { el, faint, setText } from "../core/dom.js";
import { isLive, isStalled, plant } from "../core/plant.js";
import { PRIORITIES, alarmNamed, isOutOfService, isSuppressed } from "../core/troubles.js";
import { follow } from "../core/updates.js";
import { acknowledge, mayAcknowledge } from "./commands.js";
import { isBlocked, isMuted, isSounding, silence } from "./horn.js";
import { isGraver, isLiveAlarm, rank, ranked, showPriority } from "./ranking.js";

const HELD_FOR = 1200; // ms after the pointer last stirred on Acknowledge; longer than a double click
const LONGEST_WAIT = 2500; // ms for an alarm that matters more, however the pointer stirs

function linkProblem() {
  if (isStalled()) return "The gateway's scan has stopped. Values and alarms are unknown.";
  if (plant.needsLogin) return "Log in to see the plant and its alarms.";
  return "No connection to the gateway. Values and alarms are unknown. Reconnecting…";
}

function counts() {
  const count = (words, kind, test, briefly) => follow(el("span", { class: kind }), (part) => {
    const number = plant.alarms.filter(test).length;
    part.hidden = !number;
    setText(part, number ? words(number) : "");
    if (briefly) part.dataset.briefly = `${number} ${briefly}`;
  });
  const ofPriority = ([priority, shape]) => {
    const isOne = (alarm) => isLiveAlarm(alarm) && alarm.priority === priority;
    return count((number) => `${shape} ${number}`, `flag ${priority}`, isOne);
  };
  return el("a", { class: "counts", href: "#alarms", title: "Live alarms, by priority" },
    Object.entries(PRIORITIES).map(ofPriority),
    el("span", { class: "others" },
      count((number) => `${number} to acknowledge`, "faint", (alarm) => !alarm.acknowledged, "new"),
      count((number) => `${number} shelved`, "faint", (alarm) => alarm.state === "Shelved", "shelved"),
      count((number) => `${number} out of service`, "faint", isOutOfService, "out")));
}

function silenceButton() {
  let wasBlocked = false; // the press that lets the page sound must not also silence it
  const button = el("button", { class: "silence" });
  button.addEventListener("pointerdown", () => (wasBlocked = isBlocked()));
  button.onclick = () => {
    if (!wasBlocked) silence();
    wasBlocked = false;
  };
  return follow(button, () => {
    const isOffered = isBlocked() && !isMuted();
    setText(button, isMuted() ? "Muted" : isOffered ? "Allow sound" : "Silence");
    button.disabled = !isOffered && !isSounding();
  });
}

export function alarmBanner() {
  let alarm; // the one that is shown
  let rightAt = 0; // when it was last the one that matters most
  const button = commandButton("Acknowledge", () => acknowledge([alarm]), { usable: () => mayAcknowledge(alarm) });
  const slot = el("span", { class: "acknowledge" }, button);
  const steady = steadiness(slot, HELD_FOR);
  const [badge, message, returned] = [el("span"), el("span", { class: "message", role: "status" }), faint()];
  const known = el("div", { class: "known" }, el("div", { class: "first" }, badge, message, returned), counts(), slot);
  const offline = el("div", { id: "offline", role: "alert" });

  /** It gives way only to one that matters more, and not at once, so that it can be read in a flood. */
  function next() {
    const same = alarm && alarmNamed(alarm.name);
    const [first] = ranked().filter((each) => !isSuppressed(each));
    const best = first && same && rank(same) <= rank(first) ? same : first;
    const isOutdated = alarm && best?.name !== alarm.name;
    const isBeingRead = isOutdated && steady.timeSinceMove() < LONGEST_WAIT && !(best && isGraver(best, alarm));
    if (isOutdated && (steady.isHeld() || isBeingRead) && performance.now() - rightAt < LONGEST_WAIT) {
      return same ?? { ...alarm, active: false, acknowledged: true };
    }
    rightAt = performance.now();
    return best;
  }

  function update() {
    [known.hidden, offline.hidden] = [!isLive(), isLive()];
    setText(offline, isLive() ? "" : linkProblem());
    const before = alarm;
    alarm = isLive() ? next() : undefined;
    if (before && alarm && (alarm.name !== before.name || alarm.raised_as !== before.raised_as)) steady.noteMove();
    badge.hidden = !alarm;
    if (alarm) showPriority(badge, alarm);
    setText(message, alarm?.message ?? (isLive() ? "No alarms" : ""));
    message.className = `message ${alarm ? "" : "faint"}`;
    setText(returned, alarm && !alarm.active ? "Returned to normal" : "");
    button.ariaLabel = `Acknowledge ${alarm?.name ?? "the first alarm"}`;
    button.disabled = !mayAcknowledge(alarm);
  }

  return [follow(known, update), offline, silenceButton()];
}
