// The alarms that want an engineer's attention: the most frequent, and those that stand.

import { steadyList } from "../controls/steady-list.js";
import { query, request } from "../core/api.js";
import { el, lasting, menu, panel, row, setText } from "../core/dom.js";
import { isLive, plant } from "../core/plant.js";
import { follow, on } from "../core/updates.js";
import { faceplateLink } from "../faceplates/links.js";
import { stateInWords } from "./ranking.js";

const MOST_ROWS = 10;
const PERIODS = { "24 h": 86400, "1 h": 3600, "7 d": 604800, "30 d": 2592000 };
const RELOAD_EVERY = { calm: 60000, busy: 5000 }; // ms; busy once something has happened

/** Rows of an alarm's name and two texts, which `describe` gives. */
function rankingList(columns, describe) {
  function build({ name }) {
    const texts = [el("span"), el("span")];
    const update = (item) => item && describe(item).forEach((words, i) => setText(texts[i], words));
    return { cells: [faceplateLink(name), ...texts], update };
  }
  return steadyList({ kind: "ranking", columns, keyOf: (item) => item.name, build, mostRows: MOST_ROWS });
}

export function mostFrequent() {
  const list = rankingList({ name: "Alarm", figure: "Raised", detail: "Share" }, ({ count, total }) =>
    [`${count} ×`, `${Math.round((100 * count) / total)} % of ${total}`]);
  const period = menu("Period", Object.keys(PERIODS), { onchange: () => load({ atOnce: true }) });
  let [alarms, whenEmpty, turn] = [[], "", 0];
  let [loadedAt, changedAt] = [-Infinity, -Infinity];

  async function load(options) {
    if (!plant.online) return;
    const own = ++turn;
    loadedAt = Infinity; // one at a time
    const at = (seconds) => new Date(1000 * (plant.frame.time + seconds)).toJSON();
    const asked = query({ start: at(-PERIODS[period.value]), end: at(1), limit: MOST_ROWS });
    const found = await request(`alarms/frequent?${asked}`).catch((error) => ({ alarms: [], problem: error.message }));
    if (own !== turn) return;
    loadedAt = performance.now();
    alarms = found.alarms.map((alarm) => ({ ...alarm, total: found.total }));
    whenEmpty = found.problem ?? "None in that time";
    list.show(alarms, whenEmpty, options);
  }

  for (const news of ["events", "online"]) on(news, () => (changedAt = performance.now()));
  follow(list.element, () => {
    // An event takes a moment to reach the database, so the last load may not have had it.
    const pause = changedAt > loadedAt - RELOAD_EVERY.busy ? RELOAD_EVERY.busy : RELOAD_EVERY.calm;
    if (performance.now() - loadedAt > pause) load();
    list.show(alarms, whenEmpty);
  });
  return panel("frequent", row(el("h2", { class: "grow" }, "Most frequent"), period), list.element);
}

export function standing() {
  const list = rankingList({ name: "Alarm", figure: "Active for", detail: "State" }, (alarm) =>
    [lasting(alarm.age), stateInWords(alarm)]);
  follow(list.element, () => {
    if (!isLive()) return list.show([], "Alarms are unknown.", { atOnce: true });
    const active = plant.alarms.filter((alarm) => alarm.active).sort((a, b) => a.since - b.since);
    list.show(active.map((alarm) => ({ ...alarm, age: plant.frame.time - alarm.since })), "None is active");
  });
  return panel("standing", el("h2", {}, "Standing longest"), list.element);
}
