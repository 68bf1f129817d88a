// The frame around the screens: navigation, logging in, and the state of the link.

import { alarmsScreen, drawBanner } from "./alarms/screen.js";
import { field } from "./controls/fields.js";
import { request } from "./core/api.js";
import { el, heading, panel, row } from "./core/dom.js";
import { connect } from "./core/link.js";
import { mayWrite, plant, value } from "./core/plant.js";
import { always, follow, leaveScreen } from "./core/updates.js";
import { diagram } from "./diagram/diagram.js";
import { faceplate } from "./faceplates/loop.js";
import { sequencePanel } from "./faceplates/sequence.js";
import { runsScreen } from "./runs/screen.js";
import { simulatorScreen } from "./screens/simulator.js";
import { trend } from "./trends/trend.js";

const MOST_FACEPLATES = 24;
const $ = (selector) => document.querySelector(selector);
const loops = () => Object.keys(plant.about.loops);

function usualTags(parts) {
  const ofLoops = loops().slice(0, 3).flatMap((loop) => parts.map((part) => `${loop}.${part}`));
  return ofLoops.length ? ofLoops : plant.about.inputs.slice(0, 6).map((name) => `${name}.PV`);
}

function overview() {
  const strategy = ["Control.Solver", "Control.Nmpc.Status", "Control.Strategy"].filter((name) => plant.tags.has(name)).map((name) =>
    follow(field(name), (shown) => (shown.hidden = name !== "Control.Strategy" && value(name) === null)));
  const sequences = Object.keys(plant.about.sequences).map(sequencePanel);
  return [
    panel("process", row(heading(plant.about.description || plant.about.name), strategy), sequences, diagram()),
    el("div", { class: "loops" }, loops().slice(0, MOST_FACEPLATES).map(faceplate)),
    trend(usualTags(["PV", "SP"])),
  ];
}

const SCREENS = {
  overview: ["Overview", "overview", overview],
  trends: ["Trends", "full", () => trend(usualTags(["PV", "SP", "OP"]), { editable: true })],
  alarms: ["Alarms", "", alarmsScreen],
  runs: ["Runs", "", runsScreen],
  simulator: ["Simulator", "", simulatorScreen],
};

function showScreen() {
  if (!plant.about) return;
  const offered = Object.keys(SCREENS).filter((key) => key !== "simulator" || plant.tags.has("Sim.Reset"));
  const current = offered.find((key) => location.hash === `#${key}`) ?? "overview";
  const [title, layout, build] = SCREENS[current];
  if ($("nav").children.length !== offered.length) {
    $("nav").replaceChildren(...offered.map((key) => el("a", { href: `#${key}` }, SCREENS[key][0])));
  }
  for (const link of $("nav").children) link.ariaCurrent = link.hash === `#${current}` ? "page" : null;
  document.title = `${title} · ${plant.about.name}`;
  $("#plant-name").textContent = plant.about.name + (plant.about.simulated ? " (simulated)" : "");
  leaveScreen();
  $("main").replaceChildren(el("div", { class: `screen ${layout}` }, build()));
  showLink();
}

let wasOnline;
function showLink() {
  const stalled = plant.online && value("Gateway.Heartbeat") === null;
  $("#link").textContent = !plant.online ? "○ Offline" : stalled ? "○ Stalled" : "● Live";
  $("#offline").hidden = plant.online && !stalled;
  $("#offline").textContent = stalled
    ? "The gateway's scan has stopped. No value is current."
    : plant.needsLogin ? "Log in to see the plant."
    : "No connection to the gateway. Values are unknown and controls are off. Reconnecting…";
  if (plant.online !== wasOnline) drawBanner($("#banner"));
  wasOnline = plant.online;
  for (const control of document.querySelectorAll("[data-writes]")) control.disabled = !mayWrite(control.dataset.writes);
  if (!plant.online) return;
  $("#run-name").textContent = `Run: ${plant.frame.run}`;
  $("#who").textContent = `${plant.user.name} (${plant.user.role})`;
  $("#login-button").textContent = plant.user.anonymous ? "Log in" : "Log out";
}

function askForLogin() {
  $("#login-button").textContent = "Log in";
  if (!$("#login").open) $("#login").showModal();
}

$("#login-button").onclick = async ({ target }) => {
  if (target.textContent === "Log in") return askForLogin();
  await request("logout", {}).finally(connect);
};
$("#login-cancel").onclick = () => $("#login").close();
$("#login form").onsubmit = async (event) => {
  event.preventDefault();
  const { user, password } = event.target.elements;
  try {
    await request("login", { name: user.value, password: password.value });
    $("#login-problem").textContent = "";
    $("#login").close();
    connect();
  } catch (error) {
    $("#login-problem").textContent = error.message;
  }
  password.value = "";
};

always("plant", showScreen);
always("frame", showLink);
always("events", () => drawBanner($("#banner")));
always("login", askForLogin);
addEventListener("hashchange", showScreen);
connect();
