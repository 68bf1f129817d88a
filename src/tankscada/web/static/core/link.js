// The link to the gateway: frames in, commands out.

import { request } from "./api.js";
import { clearNotice, notify } from "./dom.js";
import { plant } from "./plant.js";
import { announce } from "./updates.js";

const SILENCE = 2000; // ms with no message, after which the link counts as lost
const RETRY_AFTER = 1000; // ms
const NOT_LOGGED_IN = 4401;

let socket, watchdog, retry, described;

/** Sent once, now or never. Gives the answer, or tells the operator why there is none. */
export async function command(path, body, subject) {
  if (!plant.online) return notify("Not sent: there is no connection.");
  clearNotice(); // or the last command's refusal would pass for this one's
  try {
    return await request(path, { ...body, seen: plant.tick });
  } catch (error) {
    notify(error.refused ? `Refused: ${error.message}` : `No answer. Check ${subject} before you try again.`);
  }
}

export const write = (tag, value, comment = "") => command("commands", { tag, value, comment }, tag);

export function connect() {
  hangUp();
  const url = new URL("api/stream", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const own = (socket = new WebSocket(url));
  let description;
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
    const about = await (description ??= request("plant").catch(() => null));
    if (socket !== own) return;
    if (about) take(about, JSON.parse(data));
    else lose();
  };
}

function take(about, { events, missed, ...news }) {
  const returned = !plant.online;
  const isAnother = returned && JSON.stringify(about) !== described;
  if (isAnother) {
    described = JSON.stringify(about);
    plant.about = about;
    plant.tags = new Map(about.tags.map((tag, index) => [tag.name, { ...tag, index }]));
  }
  Object.assign(plant, news, { online: true, needsLogin: false });
  if (isAnother) announce("plant");
  else if (returned || missed) announce("online");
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
  retry = setTimeout(connect, RETRY_AFTER);
}
