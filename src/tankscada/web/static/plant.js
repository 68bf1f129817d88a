// The page's picture of the plant, and its link to the gateway.

import { notify } from "./dom.js";

const SILENCE = 2000; // ms with no message, after which the link counts as lost
const ROLES = ["viewer", "operator", "engineer"];
const NOT_LOGGED_IN = 4401;

export const plant = { about: null, tags: new Map(), frame: null, alarms: [], user: null, online: false };
export const changes = new EventTarget(); // "plant", "frame", "events", "login"
const announce = (name, detail) => changes.dispatchEvent(new CustomEvent(name, { detail }));
let socket, tick, watchdog, retry, described;

export async function request(path, body) {
  const posting = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const response = await fetch(`api/${path}`, { ...posting, signal: AbortSignal.timeout(body ? 5000 : 60000) });
  const answer = response.status === 204 ? {} : await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.reason ?? answer.detail), { refused: true });
  return answer;
}

/** Sent once, now or never. */
export async function write(tag, value, comment = "") {
  try {
    if (!plant.online) return notify("Not sent: there is no connection.");
    return await request("commands", { tag, value, comment, seen: tick });
  } catch (error) {
    notify(error.refused ? `Refused: ${error.message}` : `No answer. Check ${tag} before you try again.`);
  }
}

export const mayWrite = (name) => {
  const needed = plant.tags.get(name)?.writer;
  return Boolean(plant.online && needed) && ROLES.indexOf(plant.user.role) >= ROLES.indexOf(needed);
};

/** A number, or null while it is bad or the link is lost. */
export const value = (name) => (plant.online ? plant.frame.values[plant.tags.get(name)?.index] ?? null : null);

/** Enough to show about a thousandth of the range. */
const places = ({ range }) => (range ? Math.max(0, Math.min(4, Math.ceil(2.5 - Math.log10(range[1] - range[0])))) : 2);

export function shown(name) {
  const tag = plant.tags.get(name);
  const number = value(name);
  if (!plant.online) return "No link";
  if (number === null) return plant.frame.qualities[tag.index] === 134 ? "Not in use" : "Bad value";
  if (tag.states.length) return tag.states[number];
  if (tag.type === "Boolean") return number ? "On" : "Off";
  const doubt = plant.frame.qualities[tag.index] ? "? " : "";
  return `${doubt}${number.toFixed(tag.type === "Double" ? places(tag) : 0)} ${tag.unit}`.trim();
}

export function share(name, number = value(name)) {
  const [low, high] = plant.tags.get(name).range;
  return number === null ? 0 : Math.min(1, Math.max(0, (number - low) / (high - low)));
}

export function connect() {
  hangUp();
  const url = new URL("api/stream", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const own = (socket = new WebSocket(url));
  let ready;
  watchdog = setTimeout(lose, 2 * SILENCE);
  own.onclose = ({ code }) => {
    plant.needsLogin = code === NOT_LOGGED_IN;
    lose();
    if (plant.needsLogin) announce("login");
  };
  own.onmessage = async ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE);
    // The gateway may have come back with another plant.
    const about = await (ready ??= request("plant").catch(() => null));
    if (socket === own) about ? take(about, JSON.parse(data)) : lose();
  };
}

function take(about, { events, tick: latest, ...news }) {
  const fresh = !plant.online && JSON.stringify(about) !== described;
  if (fresh) {
    described = JSON.stringify(about);
    plant.about = about;
    plant.tags = new Map(about.tags.map((tag, index) => [tag.name, { ...tag, index }]));
  }
  tick = latest;
  Object.assign(plant, news, { online: true, needsLogin: false });
  if (fresh) announce("plant");
  if (events) announce("events", events);
  announce("frame");
}

function hangUp() {
  clearTimeout(watchdog);
  clearTimeout(retry);
  if (socket) {
    socket.onclose = socket.onmessage = null;
    socket.close();
  }
  socket = null;
}

function lose() {
  hangUp();
  plant.online = false;
  announce("frame");
  retry = setTimeout(connect, 1000);
}
