// What is wrong with an instrument, an output, a loop, an interlock or a sequence.

import { existing, isBad, isUncertain, mainTag, ownerOf, plant, value } from "./plant.js";
import { follow } from "./updates.js";

/** Worst first. Each has a shape as well as a colour. */
export const PRIORITIES = { urgent: "■", high: "◆", medium: "▲", low: "●" };
const KINDS = [...Object.keys(PRIORITIES), "bad", "quiet"];

/** One that an OPC UA client has disabled is out of service too. */
export const isOutOfService = (alarm) => alarm?.state === "OutOfService" || alarm?.state === "Disabled";

export const isSuppressed = (alarm) => alarm.state === "Shelved" || isOutOfService(alarm);

let indexed = { alarms: null };

function alarmsOf(owner) {
  if (indexed.alarms !== plant.alarms) {
    indexed = { alarms: plant.alarms, byOwner: new Map() };
    for (const alarm of plant.alarms) {
      const its = ownerOf(alarm.name);
      indexed.byOwner.set(its, [...alarmsOf(its), alarm]);
    }
  }
  return indexed.byOwner.get(owner) ?? [];
}

/** Undefined while it is normal. */
export const alarmNamed = (name) => alarmsOf(ownerOf(name)).find((alarm) => alarm.name === name);

/** The loop's outputs, through any loops below it. */
function outputsOf(loop) {
  const { valves, below } = plant.about.loops[loop];
  return below ? outputsOf(below) : valves;
}

/** The names whose troubles are also this one's. */
export function partsOf(name) {
  const loop = plant.about.loops[name];
  return loop ? [name, loop.measurement, ...loop.valves] : [name];
}

function isForcedBy(interlock, name) {
  const outputs = plant.about.loops[name] ? outputsOf(name) : [name];
  return interlock === name || outputs.some((output) => plant.about.interlock_rules[interlock].forces.includes(output));
}

const isWatchedBy = (interlock, name) =>
  partsOf(name).some((part) => plant.about.interlock_rules[interlock].watches.includes(part));

export const interlocksOf = (name) =>
  plant.about.interlocks.filter((interlock) => isForcedBy(interlock, name) || isWatchedBy(interlock, name));

const repeatsAnInterlock = (alarm) => alarm.active && /\.(Trip|Bypass)Alarm$/.test(alarm.name);

/** "Shed" for LIC1.ShedAlarm, and "" for LT1.Alarm. */
const subjectOf = (alarmName) => alarmName.split(".").at(-1).replace(/Alarm$/, "");

function describe(alarm) {
  const what = (alarm.raised_as === "Fault" && subjectOf(alarm.name)) || alarm.raised_as;
  if (alarm.state === "OutOfService") return { kind: "quiet", words: "Out of service" };
  if (isSuppressed(alarm)) return { kind: "quiet", words: alarm.state };
  if (!alarm.active) return { kind: "quiet", words: `Was ${what}`, unacknowledged: true };
  return { kind: alarm.priority, words: `${PRIORITIES[alarm.priority]} ${what}`, unacknowledged: !alarm.acknowledged };
}

/** What a trip forces is "Tripped". What it only watches says "Trip". */
function ofInterlocks(name) {
  const [tripped, bypassed] = ["Tripped", "Bypass"].map((part) =>
    interlocksOf(name).filter((interlock) => value(`${interlock}.${part}`)));
  const trouble = (interlocks, kind, words) => interlocks.length > 0 && {
    kind,
    words: `${PRIORITIES[kind]} ${words}`,
    unacknowledged: interlocks.flatMap(alarmsOf).some((alarm) => alarm.active && !alarm.acknowledged),
  };
  const isForced = tripped.some((interlock) => isForcedBy(interlock, name));
  return [trouble(tripped, "urgent", isForced ? "Tripped" : "Trip"), trouble(bypassed, "high", "Bypassed")]
    .filter(Boolean);
}

/**
 * Worst first, each as `{ kind, words, unacknowledged }`. `name` may also be a tag.
 * `kind` is a priority, "bad" for quality, or "quiet"; it is also the class that colours it.
 */
function troubles(name) {
  if (!plant.online) return [{ kind: "bad", words: "No link" }];
  const owner = ownerOf(name);
  const tags = existing([name, ...partsOf(owner).slice(1)].map(mainTag));
  const alarms = partsOf(owner).flatMap(alarmsOf).filter((alarm) => !repeatsAnInterlock(alarm));
  const found = [...ofInterlocks(owner), ...alarms.map(describe)];
  if (tags.some(isBad)) found.push({ kind: "bad", words: "✕ Bad" });
  else if (tags.some(isUncertain)) found.push({ kind: "bad", words: "? Uncertain" });
  found.sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || b.unacknowledged - a.unacknowledged);
  return found.filter((each, i) => found.findIndex((other) => other.words === each.words) === i);
}

/** Has `draw(element, troubles)` called now, and whenever they change. */
export function followTroubles(element, name, draw) {
  let drawn;
  return follow(element, () => {
    const found = troubles(name);
    const described = JSON.stringify(found);
    if (described !== drawn) draw(element, found);
    drawn = described;
  });
}
