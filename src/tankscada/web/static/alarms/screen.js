// The banner, the alarm list, interlocks and the journal.

import { action, entry, reading } from "../controls/fields.js";
import { request } from "../core/api.js";
import { el, faint, heading, panel, redraw, row, table, when } from "../core/dom.js";
import { plant, shown, value } from "../core/plant.js";
import { follow, on } from "../core/updates.js";

const SYMBOLS = { urgent: "■", high: "◆", medium: "▲", low: "●" };
const SHELVING = { "10 min": 600, "1 h": 3600, "8 h": 28800 };
const JOURNAL_LENGTH = 300;

const rank = (alarm) => 10 * (alarm.state === "Shelved") + 5 * alarm.acknowledged + Object.keys(SYMBOLS).indexOf(alarm.priority);
const sorted = () => plant.alarms.toSorted((a, b) => rank(a) - rank(b) || b.time - a.time);
const badge = ({ priority }) => el("span", { class: `priority ${priority}` }, `${SYMBOLS[priority]} ${priority}`);
const words = (alarm) => el("span", { class: alarm.acknowledged ? "grow" : "grow unacknowledged" }, alarm.message);
const acknowledge = (alarm, comment) =>
  !alarm.acknowledged && action("Acknowledge", `${alarm.name}.Acked`, true, `Acknowledge ${alarm.name}`, comment);

export function drawBanner(banner) {
  const standing = sorted().filter((alarm) => alarm.state !== "Shelved");
  const shelved = plant.alarms.length - standing.length;
  const [first] = standing;
  const counts = [standing.length && `${standing.length} in all`, shelved && `${shelved} shelved`].filter(Boolean);
  const link = counts.length > 0 && el("a", { href: "#alarms" }, counts.join(", "));
  if (!plant.online) redraw(banner, faint("Alarms are unknown."));
  else if (!first) redraw(banner, el("span", { class: "faint grow" }, "No alarms"), link);
  else redraw(banner, badge(first), words(first), !first.active && faint("Returned to normal"), link, acknowledge(first));
}

function alarmList() {
  const list = el("div", { class: "scroll" });
  const comment = el("input", { placeholder: "Comment", "aria-label": "Comment", maxlength: 1000 });
  const length = el("select", { "aria-label": "Shelve for" }, Object.keys(SHELVING).map((each) => el("option", {}, each)));
  const shelve = ({ name, state }) => state === "Shelved"
    ? action("Unshelve", `${name}.Shelve`, 0, `Unshelve ${name}`)
    : action("Shelve", `${name}.Shelve`, () => SHELVING[length.value], `Shelve ${name}`, () => comment.value);
  const draw = () => redraw(list, table(
    ["Priority", "Time", "Alarm", "Message", "State", ""],
    sorted().slice(0, JOURNAL_LENGTH).map((alarm) => [
      badge(alarm), when(1000 * alarm.time), alarm.name, words(alarm),
      alarm.shelved_until ? `Shelved until ${when(1000 * alarm.shelved_until).slice(11)}` : alarm.state,
      row(acknowledge(alarm, () => comment.value), shelve(alarm)),
    ]),
    "No alarms"));
  on("events", draw);
  draw();
  return panel("", row(heading("Alarms"), comment, faint("Shelve for"), length), list);
}

function interlockState(name) {
  const tripped = value(`${name}.Tripped`);
  if (tripped === null) return ["Unknown", ""];
  if (tripped) return [shown("Gateway.FirstOut") === name ? "■ Tripped first" : "■ Tripped", "priority urgent"];
  return value(`${name}.Bypass`) ? ["◆ Bypassed", "priority high"] : ["Armed", ""];
}

function interlocks() {
  const rows = plant.about.interlocks.map((name) => [
    name,
    plant.tags.get(`${name}.Tripped`).description,
    follow(el("span"), (state) => ([state.textContent, state.className] = interlockState(name))),
    plant.tags.has(`${name}.Cause`) && follow(reading(`${name}.Cause`), (cause) => (cause.hidden = !value(`${name}.Tripped`))),
    plant.tags.get(`${name}.Bypass`)?.writer && entry(`${name}.Bypass`),
    action("Reset", `${name}.Reset`, true, `Reset ${name}`),
  ]);
  const headers = ["Name", "Rule", "State", "Cause", "Bypass (s left; 0 ends it)", ""];
  return rows.length > 0 && panel("", heading("Interlocks"), table(headers, rows));
}

function journal() {
  const list = el("div", { class: "scroll", tabindex: 0 });
  const kinds = { Everything: "", Commands: "command", Alarms: "alarm", Trips: "interlock" };
  const filter = el("select", { "aria-label": "Show", onchange: load }, Object.keys(kinds).map((each) => el("option", {}, each)));
  let events = [];
  function add(more) {
    const known = new Map([...events, ...more].map((event) => [event.id, event]));
    const wanted = [...known.values()].filter(({ kind }) => kind.startsWith(kinds[filter.value]));
    events = wanted.sort((a, b) => b.time - a.time).slice(0, JOURNAL_LENGTH);
    const rows = events.map((e) => [when(1000 * e.time), e.kind, e.source, e.message, e.user && `${e.user} (${e.via})`, e.comment]);
    redraw(list, table(["Time", "Kind", "Source", "What", "Who", "Comment"], rows, "Nothing yet"));
  }
  function load() {
    const kind = kinds[filter.value] && `&kind=${kinds[filter.value]}`;
    request(`events?limit=${JOURNAL_LENGTH}${kind}`).then(add, (error) => redraw(list, faint(error.message)));
  }
  on("events", ({ detail }) => add(detail));
  load();
  return panel("", row(heading("Audit trail"), filter), list);
}

export const alarmsScreen = () => [alarmList(), interlocks(), journal()];
