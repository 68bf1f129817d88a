// The journal: commands, alarms, trips and logins, searched in the database and followed live.

import { steadyList } from "../controls/steady-list.js";
import { query, request } from "../core/api.js";
import { el, faint, menu, panel, row, setText, when } from "../core/dom.js";
import { plant } from "../core/plant.js";
import { follow, on, whenLeft } from "../core/updates.js";

const PAGE = 100;
const MOST_ROWS = 1000;
const TYPING_PAUSE = 300; // ms
const STORING_TAKES = 3000; // ms from an event to the database, after which it is asked again
const KINDS = { Everything: "", Commands: "command", Alarms: "alarm", Trips: "interlock", System: "system" };

const who = ({ user, via }) => user && `${user} (${via})`;
const eventRow = (event) => ({
  cells: [when(1000 * event.time), event.kind, event.source, event.message, who(event), event.comment],
});

function searchForm(onChange) {
  const text = el("input", { type: "search", placeholder: "Search", "aria-label": "Search the journal" });
  const kind = menu("Show", Object.keys(KINDS));
  const [from, to] = ["from", "to"].map((end) =>
    el("input", { type: "datetime-local", "aria-label": `Journal ${end}` }));
  const instant = (input) => input.value && new Date(input.value).toJSON();
  const labelled = (words, input) => el("label", { class: "row" }, faint(words), input);
  const element = row(text, kind, labelled("From", from), labelled("To", to));
  element.oninput = onChange;
  return {
    element,
    read: () => ({ text: text.value.trim(), kind: KINDS[kind.value], start: instant(from), end: instant(to) }),
  };
}

/** The database's rule, for events that arrive live. */
function matches(event, { text, kind, start, end }) {
  const words = [event.source, event.message, event.user, event.comment].join("\n").toLowerCase();
  return (!kind || event.kind === kind)
    && (!start || 1000 * event.time >= Date.parse(start))
    && (!end || 1000 * event.time <= Date.parse(end))
    && text.toLowerCase().split(/\s+/).every((word) => words.includes(word));
}

export function journal() {
  const list = steadyList({
    kind: "events",
    columns: { time: "Time", kind: "Kind", source: "Source", message: "What", who: "Who", comment: "Comment" },
    keyOf: (event) => event.id,
    build: eventRow,
    mostRows: MOST_ROWS,
  });
  const form = searchForm(searchSoon);
  const download = el("a", { download: "", "aria-label": "Export the journal" }, "Export CSV");
  const older = el("button", { onclick: loadOlder }, "Older");
  const status = faint();
  let [sought, events, length, hasOlder, problem, loading] = [form.read(), [], PAGE, false, "", true];
  let turn = 0;
  let typing, confirming;

  function take(more, options) {
    const known = new Map([...more, ...events].map((event) => [event.id, event]));
    hasOlder ||= known.size > length;
    events = [...known.values()].sort((a, b) => b.time - a.time).slice(0, length);
    draw(options);
  }

  function draw(options) {
    list.show(events, loading || problem ? "" : "Nothing found", options);
    setText(status, plant.online ? problem : "No connection: there may be newer entries");
    older.disabled = !hasOlder || length >= MOST_ROWS;
  }

  async function load(before, options) {
    const own = turn;
    const found = await request(`journal?${query({ ...sought, limit: PAGE, before })}`).catch((error) => error);
    if (own !== turn) return;
    [loading, problem] = [false, found.message ?? ""];
    if (problem) return draw();
    if (before || length === PAGE) hasOlder = found.length === PAGE;
    take(found, options);
  }

  /** The newest entries may still be on their way to the database, so it is asked twice. */
  function catchUp(options) {
    length = PAGE;
    load(null, options);
    clearTimeout(confirming);
    confirming = setTimeout(() => {
      confirming = null;
      load();
    }, STORING_TAKES);
  }

  function search() {
    turn++;
    [sought, events, hasOlder, loading] = [form.read(), [], false, true];
    download.href = `api/journal/csv?${query(sought)}`;
    draw({ atOnce: true });
    catchUp({ atOnce: true });
  }

  function searchSoon() {
    clearTimeout(typing);
    typing = setTimeout(search, TYPING_PAUSE);
  }

  function loadOlder() {
    length += PAGE;
    load(events.at(-1).id, { atOnce: true });
  }

  on("events", ({ detail }) => take(detail.filter((event) => matches(event, sought)).reverse()));
  on("online", () => confirming || catchUp());
  whenLeft(() => [typing, confirming].forEach(clearTimeout));
  search();
  follow(list.element, () => draw());
  return panel("journal",
    row(el("h2", { class: "grow one-line" }, "Journal ", status, " ", list.held), older, download),
    form.element,
    list.element);
}
