// Who is connected over OPC UA, who was refused, and whom the gateway calls.

import { request } from "../core/api.js";
import { el, faint, panel, redraw, table, when } from "../core/dom.js";
import { plant } from "../core/plant.js";
import { follow } from "../core/updates.js";

const RELOAD_EVERY = 2000; // ms

const at = (seconds) => when(1000 * seconds);
const flag = (kind, words) => el("span", { class: `flag ${kind}` }, words);
const counted = (items) => `${items} item${items === 1 ? "" : "s"}`;
const withNote = (words, note) => el("span", {}, words, note && el("br"), note && faint(note));

function sessionTable(sessions) {
  const who = sessions[0].address !== null;
  const cells = (each) => [
    withNote(each.application || "Unnamed", each.session),
    ...(who ? [each.user ? `${each.user} (${each.role})` : "Not logged in", each.address] : []),
    at(each.since),
    each.security,
    each.subscriptions ? `${each.subscriptions}, with ${counted(each.monitored_items)}` : "None",
    each.connected ? "Up" : flag("medium", "▲ Lost"),
  ];
  const heads = ["Application", ...(who ? ["User", "Address"] : []), "Since", "Security", "Subscriptions", "Link"];
  return table(heads, sessions.map(cells));
}

function refusalTable(refusals) {
  const cells = (each) => [
    withNote(at(each.last), each.count > 1 && `${each.count} × since ${at(each.first)}`),
    each.application,
    each.user,
    each.address,
    withNote(each.reason, each.status),
  ];
  return table(["Last", "Application", "User", "Address", "Why"], refusals.map(cells));
}

function targetTable(targets) {
  const cells = ({ url, state, problem }) => [url, problem ? flag("medium", `▲ ${state}`) : state, problem];
  return table(["Client", "State", "Problem"], targets.map(cells));
}

/** A panel that is drawn again only when its words change, so that they can be selected. */
function listing(kind, title, tableOf, whenEmpty) {
  const body = el("div");
  const element = panel(`clients ${kind}`, el("h2", {}, title), body);
  function show(items, instead = whenEmpty) {
    const fresh = items?.length ? tableOf(items) : faint(instead);
    if (!fresh.isEqualNode(body.firstChild)) redraw(body, fresh);
  }
  return { element, show };
}

export function clientsScreen() {
  const sessions = listing("sessions", "OPC UA clients", sessionTable, "None is connected.");
  const targets = listing("targets", "Reverse connect", targetTable);
  const refusals = listing("refusals", "Refused", refusalTable, "None since the gateway started.");
  let [loadedAt, loadedFor, turn] = [-Infinity, null, 0];

  function showUnknown(why) {
    for (const each of [sessions, targets, refusals]) each.show(null, why);
  }

  async function load() {
    const own = ++turn;
    [loadedAt, loadedFor] = [Infinity, plant.user.role]; // one at a time
    const found = await request("clients").catch((error) => ({ problem: error.message }));
    if (own !== turn) return;
    loadedAt = performance.now();
    if (found.problem) return showUnknown(`Unknown: ${found.problem}`);
    sessions.show(found.sessions);
    targets.show(found.targets);
    targets.element.hidden = !found.targets?.length;
    if (found.refusals) refusals.show(found.refusals);
    else refusals.show(null, "Log in as an engineer to see refusals, users and addresses.");
  }

  function keepCurrent() {
    if (!plant.online) {
      [loadedAt, turn] = [-Infinity, turn + 1];
      showUnknown("Unknown: there is no link to the gateway.");
    } else if (performance.now() - loadedAt > RELOAD_EVERY || loadedFor !== plant.user.role) load();
  }

  targets.element.hidden = true;
  return [follow(sessions.element, keepCurrent), targets.element, refusals.element];
}
