// Which alarm matters most, and how one is worded.

import { setText, when } from "../core/dom.js";
import { plant } from "../core/plant.js";
import { PRIORITIES, isSuppressed } from "../core/troubles.js";

const ORDER = Object.keys(PRIORITIES);

function standing(alarm) {
  if (isSuppressed(alarm)) return 3;
  if (!alarm.active) return 2;
  return alarm.acknowledged ? 1 : 0;
}

/** Lower matters more: live and new, live, returned, suppressed; and within each, by priority. */
export const rank = (alarm) => ORDER.length * standing(alarm) + ORDER.indexOf(alarm.priority);

export const isGraver = (one, other) => ORDER.indexOf(one.priority) < ORDER.indexOf(other.priority);

export const ranked = () => plant.alarms.toSorted((a, b) => rank(a) - rank(b) || b.raised - a.raised);

export const isLiveAlarm = (alarm) => alarm.active && !isSuppressed(alarm);

export function stateInWords(alarm) {
  if (!alarm) return "Normal";
  if (alarm.one_shot) return "Shelved until clear";
  if (alarm.shelved_until) return `Shelved until ${when(1000 * alarm.shelved_until).slice(11, 16)}`;
  return { OutOfService: "Out of service", Returned: "Returned to normal" }[alarm.state] ?? alarm.state;
}

export const messageWithComment = (alarm) =>
  alarm.comment ? `${alarm.message} (${alarm.commented_by}: ${alarm.comment})` : alarm.message;

/** Colour is for an alarm that is live. */
export function showPriority(badge, alarm) {
  setText(badge, `${PRIORITIES[alarm.priority]} ${alarm.priority}`);
  const colour = isLiveAlarm(alarm) ? alarm.priority : "quiet";
  badge.className = `flag ${colour} ${alarm.acknowledged ? "" : "unacknowledged"}`;
}
